"""New limits for a run that is going, from its scenario as it now reads. Nothing else changes without a restart."""

from collections.abc import Callable

from msgspec.structs import replace

from bidlens.auction.alerts import Alert
from bidlens.auction.scenario import Scenario
from bidlens.auction.settings import validated
from bidlens.control.setup import configured
from bidlens.daemon.desk import RunDesk
from bidlens.errors import InputError

_KIND = "reload"


def check_capped(scenario: Scenario, live: bool) -> None:
    """Raise an `InputError` if the `scenario` would spend money without limit on an exchange that is `live`."""
    limits = scenario.limits
    if live and not scenario.market.selling and limits.max_spend is None and limits.max_spend_per_day is None:
        raise InputError(
            f"{scenario.origin}: limits.max_spend: is missing, and this adapter spends real money; "
            "add it or max_spend_per_day under [limits], or try --dry-run"
        )


def reload_limits(desk: RunDesk, read: Callable[[], Scenario]) -> None:
    """Hold the `desk`'s run to the limits of the scenario that is `read`. If that is bad, an alert says why."""
    controller, started = desk.controller, desk.run.adapter.context.scenario
    try:
        given = read()
        scenario = validated(Scenario, dict(started) | {"limits": given.limits}, given.origin)
        check_capped(scenario.located(given.origin, given.folder), desk.run.adapter.live)
        record = configured(scenario, 0, controller.configured.reveals, segmented=controller.configured.segmented)
    except InputError as error:
        desk.alerts[_KIND] = Alert(_KIND, "Limits not reloaded", f"The earlier limits still hold. {error}")
        desk.log.error("reload refused", detail=str(error))
        return
    before = dict(controller.scenario.limits)
    changes = [f"{key} {before[key]} -> {value}" for key, value in given.limits if value != before[key]]
    if changes:
        desk.commit(replace(controller.configured, scenario=record.scenario))
    desk.log.warning("limits reloaded", detail=", ".join(changes) or "none has changed; --set overrides the file")
    desk.alerts.pop(_KIND, None)
    if others := [f"[{table}]" for table, keys in given if table != "limits" and keys != getattr(started, table)]:
        detail = f"The limits were reloaded, but the changes to {', '.join(others)} wait for a restart."
        desk.alerts[_KIND] = Alert(_KIND, "Restart needed", detail)
