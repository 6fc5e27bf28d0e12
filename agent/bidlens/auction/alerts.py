"""What an operator should know now. Unlike a warning, an alert goes when its cause does."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Alert:
    """Shown on the dashboard and in `/healthz`, `/status`, `/metrics`, `bidlens status` and the log.

    Attributes:
        kind: A fixed word for scripts and metrics, such as "no-auctions".
        title: Two or three words.
        detail: What happened and what to do, in sentences.
        unhealthy: It makes `/healthz` answer 503.
    """

    kind: str
    title: str
    detail: str
    unhealthy: bool = False
