"""Tables, and nothing else."""

from app.models.access_period import AccessPeriod
from app.models.api_token import ApiToken
from app.models.application import Application, BackchannelLogout, Grant, GrantToken, SigningKey
from app.models.base import Base
from app.models.connection import Connection, Domain, SetupLink
from app.models.directory import (
    DirectoryEmail,
    DirectoryGroup,
    DirectoryMember,
    DirectoryUser,
    FormerId,
)
from app.models.event import DayCount, Event
from app.models.exchange import ConfigTest, Logout, PendingRequest, UsedMessage
from app.models.factor import Factor
from app.models.mail import Mail
from app.models.session import AppRequest, RateLimit, Session, SessionToken, Ticket
from app.models.site import Job, Revision, SchemaVersion, ServiceKey, Site
from app.models.user import User
from app.models.webhook import Delivery, Webhook

__all__ = [
    "AccessPeriod",
    "ApiToken",
    "AppRequest",
    "Application",
    "BackchannelLogout",
    "Base",
    "ConfigTest",
    "Connection",
    "DayCount",
    "Delivery",
    "DirectoryEmail",
    "DirectoryGroup",
    "DirectoryMember",
    "DirectoryUser",
    "Domain",
    "Event",
    "Factor",
    "FormerId",
    "Grant",
    "GrantToken",
    "Job",
    "Logout",
    "Mail",
    "PendingRequest",
    "RateLimit",
    "Revision",
    "SchemaVersion",
    "ServiceKey",
    "Session",
    "SessionToken",
    "SetupLink",
    "SigningKey",
    "Site",
    "Ticket",
    "UsedMessage",
    "User",
    "Webhook",
]
