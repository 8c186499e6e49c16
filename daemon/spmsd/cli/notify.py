from typing import Annotated

import typer

from spmsd.cli import options


def notify(
    config: options.ConfigOption = None,
    test: Annotated[bool, typer.Option("--test", help="Send a message to each address.")] = False,
) -> None:
    """List the addresses that are told of alerts, or try them."""
    import time

    from spmsd.config import load_config
    from spmsd.notify.attempt import Attempt
    from spmsd.notify.notifier import station_name
    from spmsd.notify.wording import trial_message
    from spmsd_client._support.errors import UserError

    settings = load_config(config).notify
    addresses = settings.addresses()
    if not addresses:
        where = f"{config} has" if config else "name the daemon's configuration with --config; without it there are"
        raise UserError(f"{where} no urls under [notify]")
    if not test:
        for address in addresses:
            summary = (
                [f"a summary at {settings.daily_summary_at}"] if settings.summary_time and address.wants_summary else []
            )
            print(f"{address.label} gets {', '.join([*address.alerts, *summary]) or 'nothing'}")
        return
    attempts = [Attempt(address, trial_message(time.time()), station_name(settings)) for address in addresses]
    for address, attempt in zip(addresses, attempts, strict=True):
        while not attempt.is_over(wait_s=1):
            pass
        print(f"{address.label}: {f'failed: {attempt.fault}' if attempt.fault else 'sent'}", flush=True)
    if any(attempt.fault for attempt in attempts):
        raise typer.Exit(1)
