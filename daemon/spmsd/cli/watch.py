from spmsd.cli import options
from spmsd.cli.session import stop_event


def watch(
    publish: options.PublishOption = options.PUBLISH,
    query: options.QueryOption = options.QUERY,
    duration: options.DurationOption = None,
    secret_key: options.SecretKeyOption = None,
    server_key: options.ServerKeyOption = None,
) -> None:
    """Show the daemon's health and the latest particles, live."""
    from spmsd_client import Subscriber
    from spmsd_client._support.logs import configure_logging
    from spmsd_client.watch import watch

    configure_logging()
    with Subscriber(publish, query, secret_key=secret_key, server_key=server_key) as subscriber:
        watch(subscriber, stop_event(duration))
