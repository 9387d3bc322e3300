"""A site's copy of the users, kept as the example in docs/webhooks.md keeps it."""

from tests.support.clients import ok

ACTIVITY = ("last_sign_in_at", "last_sso_at")


class SiteCopy:
    def __init__(self):
        self.users = {}
        self._sequences = {}
        self._gone = set()

    def apply(self, message):
        if not message["type"].startswith("user."):
            return
        data = message["data"]
        user_id = data["user"]["id"]
        if message["type"] == "user.merged":
            self._remove(data["duplicate_id"])
        if message["type"] == "user.deleted":
            self._remove(user_id)
        elif user_id not in self._gone and message["sequence"] > self._sequences.get(user_id, 0):
            self.users[user_id], self._sequences[user_id] = data["user"], message["sequence"]

    async def read_afresh(self, service):
        """Apply no message until this returns."""
        found = await all_users(service)
        for user_id in self.users.keys() - found.keys():
            self._remove(user_id)
        self.users.update(found)

    def _remove(self, user_id):
        self._gone.add(user_id)
        self.users.pop(user_id, None)


async def all_users(service):
    found, query = {}, {"limit": 1000}
    while True:
        page = ok(await service.admin.get("/admin/users", params=query))
        found |= {user["id"]: user for user in page["items"]}
        if not page["next"]:
            return found
        query["cursor"] = page["next"]


def without_activity(users):
    """For comparing a copy with the truth: a sign-in that changes nothing sends no message."""
    return {
        user_id: {name: value for name, value in user.items() if name not in ACTIVITY}
        for user_id, user in users.items()
    }
