-- Users, then sessions with a token each, then as many events. Session N's token is "sd_tokenN".
INSERT INTO users (login_id, login_key, firstname, lastname, name, name_key, email, email_key,
                   permission_group, group_source, asserted_groups, status, created_at)
SELECT 'user' || n, 'user' || n, 'Ada', 'Example', 'Ada Example', 'ada example',
       'user' || n || '@example.com', 'user' || n || '@example.com', 'Artist', 'assertion',
       '["Artist"]', 'active', now()
FROM generate_series(1, {users}) n;

INSERT INTO sessions (id, user_id, method, created_at, expires_at, renew_at, subjects, subject_key)
SELECT lpad(to_hex(n), 32, '0'), 1 + n % {users}, 'saml', now(), now() + interval '8 hours',
       now() + interval '7 hours', json_build_array(repeat('s', 300)),
       encode(sha256(('subject' || n % {users})::bytea), 'hex')
FROM generate_series(1, {sessions}) n;

INSERT INTO session_tokens (digest, session_id)
SELECT encode(sha256(('sd_token' || n)::bytea), 'hex'), lpad(to_hex(n), 32, '0')
FROM generate_series(1, {sessions}) n;

INSERT INTO events (reference, at, kind, outcome, summary, user_id, login_id, login_key, verified, details)
SELECT upper(left(md5(n::text), 14)), now(), 'sign_in', 'success', 'Signed in', 1 + n % {users},
       'user' || 1 + n % {users}, 'user' || 1 + n % {users}, true,
       json_build_object('warnings', json_build_array(repeat('w', 200)))
FROM generate_series(1, {sessions}) n;
