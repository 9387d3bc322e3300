"""What one worker owns for as long as it runs."""

from dataclasses import dataclass, field

from opentelemetry.trace import Tracer

from app.clock import Clock
from app.database.transaction import Database
from app.metrics import Metrics
from app.services.base.hashing import PasswordHasher
from app.services.base.shutdown import Shutdown
from app.services.config.configuration import ConfigStore
from app.settings import Settings
from app.vault import Vault


@dataclass(frozen=True, slots=True)
class Runtime:
    settings: Settings
    clock: Clock
    database: Database
    vault: Vault
    configs: ConfigStore
    hasher: PasswordHasher
    metrics: Metrics
    tracer: Tracer | None
    shutdown: Shutdown = field(default_factory=Shutdown)
