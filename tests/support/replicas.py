"""The service as real processes."""

from contextlib import AsyncExitStack, suppress
from functools import partial
from itertools import count
from pathlib import Path

from tests.support.clients import Driver
from tests.support.idp import Idp
from tests.support.processes import SECRETS, STAGEDOOR, Process, free_port, plain_client, run


class Replica(Driver):
    def __init__(self, stage, arguments, variables):
        self.port = variables.pop("port", None) or free_port()
        program = variables.pop("program", [stage.program])
        self.url = f"http://localhost:{self.port}"
        self.variables = SECRETS | {"SSO_BASE_URL": self.url} | variables
        self._stage = stage
        self._serving = [*program, "serve", "--port", self.port, *arguments]
        super().__init__(
            partial(stage.client, base_url=self.url), Idp(self.variables["SSO_BASE_URL"])
        )
        self.launch()

    def launch(self):
        self.process = self._stage.start(*self._serving, **self.variables)

    async def ready(self, **patience):
        await self.process.answers_at(f"{self.url}/readyz", **patience)
        return self

    def workers(self):
        supervisor, found = self.process.child.pid, []
        for child in Path(f"/proc/{supervisor}/task/{supervisor}/children").read_text().split():
            with suppress(OSError):  # It may have ended just now.
                if "spawn_main" in Path(f"/proc/{child}/cmdline").read_text():
                    found.append(int(child))
        return found

    def command(self, *arguments, given=None):
        """Run a `stagedoor` command as from the service's own shell."""
        stage = self._stage
        return run(
            *arguments, cwd=stage.folder, given=given, program=stage.program, **self.variables
        )


class Stage(AsyncExitStack):
    """Starts programs and clients in one folder, and stops them all on leaving."""

    def __init__(self, folder, program=STAGEDOOR):
        super().__init__()
        self.folder, self.program = folder, program
        self._numbers = count()

    def start(self, *command, **variables):
        process = Process(command, self.folder / f"process-{next(self._numbers)}.log", **variables)
        self.callback(process.kill)
        return process

    def client(self, **options):
        client = plain_client(**options)
        self.push_async_callback(client.aclose)
        return client

    def launch(self, *arguments, **variables):
        return Replica(self, arguments, variables)

    async def serve(self, *arguments, **variables):
        return await self.launch(*arguments, **variables).ready()
