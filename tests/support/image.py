"""For scripts/check-image: serves from a container as its image says, and signs in."""

import asyncio
import json
import shlex
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.support.clients import Driver
from tests.support.idp import Idp
from tests.support.processes import SECRETS
from tests.support.replicas import Stage

URL = "http://localhost:8000"


async def check(buildah, container, config):
    inside = [*buildah, "run", *(f"--env={name}={value}" for name, value in SECRETS.items())]
    inside += [container, "--"]
    on_loopback = [each.replace("0.0.0.0", "127.0.0.1") for each in config["Cmd"]]
    with tempfile.TemporaryDirectory() as folder:
        async with Stage(Path(folder)) as stage:
            server = stage.start(*inside, *config["Entrypoint"], *on_loopback)
            try:
                await server.answers_at(f"{URL}/readyz")
                service = Driver(partial(stage.client, base_url=URL), Idp(URL))
                await service.activate("service_provider: {private_key: generate}")
                session = await (await service.signed_in()).session()
                health = stage.start(*inside, *config["Healthcheck"]["Test"][1:])
                assert await health.exit_code() == 0, health.output
                user = stage.start(*inside, "id", "--user")
                assert (await user.exit_code(), user.output) == (0, "10001\n")
            finally:
                server.child.terminate()  # buildah passes it on.
                await server.exit_code()
    print(f"Signed in as {session['user']['login_id']}, and the health check passed.")


if __name__ == "__main__":
    program, name = shlex.split(sys.argv[1]), sys.argv[2]
    described = json.loads(subprocess.check_output([*program, "inspect", name]))
    asyncio.run(check(program, name, described["Docker"]["config"]))
