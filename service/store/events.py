"""Every change of a job goes through here, together with the event that tells of it."""

from typing import Any

import sqlalchemy as sa

from fetfit.service.messages import state_number
from fetfit.service.store.database import set_time
from fetfit.service.store.schema import job_checkpoints, job_events, jobs
from fetfit.v1.job_pb2 import JobEvent, StateChanged

ACTIVE = ("queued", "running")


def change(
    connection: sa.Connection, which: Any, now: float, event: JobEvent, **values: Any
) -> sa.Row[Any] | None:
    """Change the one job that meets the condition, if there is one, and give its new row.

    The update locks the row until the transaction ends, so sequence numbers have no gap and no double.
    """
    update = jobs.update().where(which).values(last_sequence=jobs.c.last_sequence + 1, **values)
    row = connection.execute(update.returning(jobs)).one_or_none()
    if row is not None:
        numbered = JobEvent()
        numbered.CopyFrom(event)
        numbered.sequence = row.last_sequence
        set_time(numbered.create_time, now)
        content = numbered.SerializeToString()
        connection.execute(
            job_events.insert().values(job_id=row.id, sequence=row.last_sequence, content=content)
        )
    return row


def change_state(
    connection: sa.Connection, which: Any, now: float, state: str, message: str = "", **values: Any
) -> sa.Row[Any] | None:
    if state != "running":
        values |= {"lease_holder": None, "lease_expire_time": None}
    if state not in ACTIVE:
        values["end_time"] = now
    event = JobEvent(state_changed=StateChanged(state=state_number(state), message=message))
    row = change(connection, which, now, event, state=state, **values)
    if row is not None and state not in ACTIVE:
        connection.execute(job_checkpoints.delete().filter_by(job_id=row.id))
    return row
