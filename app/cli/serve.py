"""Running the service. The server is imported here on use, so that other commands start quickly."""

import asyncio
import os
import socket
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Annotated

import typer

from app.cli import supervisor
from app.cli.output import Failure
from app.logs import configure_logging, log
from app.settings import Settings, likely_mistakes, load_settings

Port = Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")]


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Port = 8000,
    workers: Annotated[int, typer.Option(min=1, help="How many processes serve.")] = 1,
) -> None:
    """Migrate if needed, then serve."""
    if not os.environ.get("SSO_BASE_URL"):
        os.environ["SSO_BASE_URL"] = f"http://localhost:{port}"
    settings = load_settings()
    configure_logging(settings.log_level)
    _listen(host, port).close()
    _check_start(settings)
    for mistake in likely_mistakes(settings):
        log.warning(mistake)
    token_source = "SSO_ADMIN_TOKEN" if settings.admin_token else settings.data_dir / "admin_token"
    log.info("serving", console=f"{settings.base_url}/console", admin_token_in=str(token_source))
    with ExitStack() as stack:
        if workers > 1:
            stack.enter_context(supervisor.shared_metrics_folder())
            stack.enter_context(supervisor.failing_unless_told_to_stop())
        _run(settings, host, port, workers)


def _run(settings: Settings, host: str, port: int, workers: int) -> None:
    import uvicorn

    uvicorn.run(
        "app.cli:worker",
        factory=True,
        host=host,
        port=port,
        workers=workers,
        forwarded_allow_ips=settings.trusted_proxies,
        log_config=None,
        access_log=False,  # It would log URLs, which carry tokens.
        server_header=False,
        http="httptools",
        ws="none",
        timeout_keep_alive=75,  # Longer than a proxy's, so that the proxy closes first.
        timeout_graceful_shutdown=20,
        timeout_worker_healthcheck=30,
    )


def _check_start(settings: Settings) -> None:
    """Start once first, so that a fault is one line and not a traceback from every worker."""
    from app.services.operation.startup import try_starting

    # In a process of its own, which takes the memory that migrating used away with it.
    with ProcessPoolExecutor(1) as child:
        child.submit(try_starting, settings).result()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise Failure(f"cannot listen on {host}:{port}: {cause}; see --host and --port") from None


def demo(port: Port = 8000) -> None:
    """Run the service with a practice IdP and a sample site, on loopback."""
    from app.demo import run_demo

    configure_logging("warning")
    with _listen("127.0.0.1", port) as listener:
        run_demo(listener, typer.echo)


def migrate() -> None:
    """Apply migrations."""
    from app.database.migrate import migrate as apply_migrations

    settings = load_settings()
    configure_logging(settings.log_level)
    asyncio.run(apply_migrations(settings))
    typer.echo("The database is up to date.")
