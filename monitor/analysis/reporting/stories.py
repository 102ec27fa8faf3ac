"""Incidents and actions, in a report's words."""

from monitor.engine.events import ActionRecord, Trigger
from monitor.engine.queries.diary import Story
from monitor.report.wording import percent


def incident_name(story: Story) -> str:
    return f"{story.limit} limit" if story.limit else f"loss past {percent(story.level or 0)} VaR"


def trigger_words(trigger: Trigger | None) -> str:
    if trigger is None or trigger.kind == "close":
        return "the day's forecast or a new limit" if trigger else ""
    if trigger.kind == "trade":
        return f"trade {trigger.trade_id}: {trigger.quantity:+,.10g} {trigger.symbol}"
    if trigger.kind == "position":
        return (
            f"{trigger.symbol} set to {trigger.quantity:,.10g}" if trigger.symbol else "a snapshot"
        )
    return f"{trigger.symbol} from {trigger.previous:,.6g} to {trigger.price:,.6g}"


def answers(story: Story) -> str:
    """What people made of it."""
    said = [
        f"{line.by}{'' if line.verified else ' (not verified)'}: {line.reason}"
        for line in story.story
        if line.by and line.reason
    ]
    return "; ".join([f"cause: {story.cause}"] * bool(story.cause) + said)


def action_subject(record: ActionRecord) -> str:
    raised = (
        record.max and record.until and f"to {record.max:,.10g} until {record.until:%Y-%m-%d %H:%M}"
    )
    words = record.limit or record.incident, raised, record.subject
    return " ".join(word for word in words if word) + f" (refused: {record.refused})" * bool(
        record.refused
    )
