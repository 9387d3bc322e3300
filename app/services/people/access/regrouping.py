"""Deciding again for everyone whom a change to the rules touches. Unsaved, it is the preview."""

from collections.abc import Callable
from dataclasses import dataclass

from sqlalchemy import ColumnElement, exists

from app.database.transaction import Db
from app.models import DirectoryMember, User
from app.schemas.access import AccessChange
from app.services.base import link_revocation
from app.services.base.audit import Actor
from app.services.base.connection_policy import STUDIOS_RULES
from app.services.base.runtime import Runtime
from app.services.people import stored
from app.services.people.access import effects
from app.services.people.access.access_changes import Tally
from app.services.people.access.access_rules import RulesBySlug
from app.services.people.access.decision import AccessRules, Decision
from app.services.people.access.effects import Effect
from app.services.people.access.statements import Statement
from app.services.people.changes import Batch
from app.services.people.stored import StoredUser
from app.terms import DEFAULT_CONNECTION

HAS_GROUPS_AT_THE_IDP = (
    User.asserted_groups.is_not(None)
    | User.group_source.in_(("assertion", "directory"))
    | exists().where(DirectoryMember.user_id == User.id)
)
"""The only users whom a change of options can concern."""


@dataclass(frozen=True, slots=True)
class Regrouping:
    rules: RulesBySlug
    """The new rules of one connection, or of all."""
    tally: Tally
    restate: Callable[[StoredUser], Statement] = lambda _: {}
    """What the change does to a user's own facts."""

    @classmethod
    def of(cls, rules: AccessRules) -> "Regrouping":
        return cls({rules.policy.slug: rules}, Tally(rules.policy.site))

    async def preview(self, db: Db, *among: ColumnElement[bool]) -> list[AccessChange]:
        async for users in stored.in_parts(db, *self._scope, *among):
            for user in users:
                self._decide(user)
        return self.tally.changes()

    async def apply(self, rt: Runtime, db: Db, actor: Actor, occasion: str) -> list[AccessChange]:
        """The caller holds the locks of the site and of these connections."""
        if db.rolls_back:
            return await self.preview(db)
        await db.flush()
        # Or a sign-in could store what it decided by the old rules after we had looked.
        if DEFAULT_CONNECTION in self.rules:
            await db.lock(STUDIOS_RULES)
        async for users in stored.in_parts(db, *self._scope, lock=True):
            batch = Batch(rt, actor, occasion)
            for user in users:
                batch.change(self._decide(user))
            await batch.store(db, is_last=False)
        await link_revocation.revoke_those_of_former_admins(rt, db)
        return self.tally.changes()

    @property
    def _scope(self) -> list[ColumnElement[bool]]:
        return [User.connection == slug for slug in self.rules] if len(self.rules) == 1 else []

    def _decide(self, user: StoredUser) -> Effect:
        rules = self.rules[user.connection]
        effect = effects.of_change(user, user.directory_groups, self.restate(user), rules)
        if effect.new and effect.lacks_a_group:
            self.tally.shut_out(user.login_id)
        else:
            self.tally.add(user.login_id, Decision.of(user), effect.decision)
        return effect
