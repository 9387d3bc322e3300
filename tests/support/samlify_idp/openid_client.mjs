// An application on openid-client. Its callback uses every endpoint, and prints what it learnt.
import { createServer } from "node:http";
import * as client from "openid-client";

const { ISSUER, CLIENT_ID, CLIENT_SECRET, PORT } = process.env;
const origin = `http://localhost:${PORT}`;
const config = await client.discovery(
  new URL(ISSUER), CLIENT_ID, undefined, client.ClientSecretBasic(CLIENT_SECRET),
  { execute: [client.allowInsecureRequests, client.enableNonRepudiationChecks] },
);
const [verifier, nonce] = [client.randomPKCECodeVerifier(), client.randomNonce()];

async function finish(url) {
  const checks = { pkceCodeVerifier: verifier, expectedNonce: nonce, maxAge: 600 };
  const first = await client.authorizationCodeGrant(config, url, checks);
  const tokens = await client.refreshTokenGrant(config, first.refresh_token);
  const { name } = await client.fetchUserInfo(config, tokens.access_token, tokens.claims().sub);
  const before = await client.tokenIntrospection(config, tokens.access_token);
  await client.tokenRevocation(config, tokens.refresh_token);
  const after = await client.tokenIntrospection(config, tokens.access_token);
  return `Hello, ${name}: ${before.active}, then ${after.active}`;
}

createServer(async (request, response) => {
  const url = new URL(request.url, origin);
  if (url.pathname === "/callback") return response.end(await finish(url).catch((e) => e.stack));
  const onward = client.buildAuthorizationUrl(config, {
    redirect_uri: `${origin}/callback`, scope: "openid profile", nonce, max_age: 600,
    code_challenge: await client.calculatePKCECodeChallenge(verifier), code_challenge_method: "S256",
  });
  response.writeHead(url.pathname === "/" ? 302 : 404, { location: onward.href }).end();
}).listen(PORT, "127.0.0.1");
