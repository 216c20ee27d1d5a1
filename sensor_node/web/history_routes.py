"""The HTTP routes of history, for the hub's and a node's web application to include."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Response

from coordination.channel_plans import PLAN_NAMES, ChannelPlan
from coordination.channel_plans.named import named_plan
from dsp.support.errors import InputError, shorten
from sensor_node.history import reader
from sensor_node.history.replies import (
    EventPage,
    HistoryPage,
    Matrix,
    NodeList,
    Summary,
    matrix_of,
    summary_of,
)
from sensor_node.history.schema import FINE_S, HOUR_S, MINUTE_S
from sensor_node.history.times import TimeRange
from sensor_node.recommend.concentrator import CHIP_CHANNELS, MAX_CHANNELS, Chip
from sensor_node.recommend.formats import FILES, Format, render
from sensor_node.recommend.ranking import DEFAULT_SPAN_S, Wishes, recommend
from sensor_node.recommend.result import Recommendation

MAX_NAME_CHARS = 2000

_TIME = "`2h` or `7d` (ago), an ISO date or time (UTC unless it has an offset), or Unix seconds."
Time = Annotated[str | None, Query(max_length=64, description=_TIME)]
Page = Annotated[str | None, Query(max_length=64, description="The `next_page` of the reply before.")]
NodeId = Annotated[str, Path(max_length=MAX_NAME_CHARS)]
Name = Annotated[str | None, Query(max_length=MAX_NAME_CHARS)]


class Step(IntEnum):
    FINE = FINE_S
    MINUTE = MINUTE_S
    HOUR = HOUR_S


@dataclass(frozen=True)
class Refusal:
    detail: str


_REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"model": Refusal, "description": description}
    for status, description in {
        400: "The query makes no sense; `detail` says why.",
        404: "There is no such node.",
        503: "The history file cannot be read.",
    }.items()
}


@contextlib.contextmanager
def _refusing(status: int = 400) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise HTTPException(status, str(error)) from None
    except reader.UnreadableError as error:
        raise HTTPException(503, str(error)) from None


def history_router(
    history: reader.History,
    is_known: Callable[[str], bool] | None = None,
    own_plan: Callable[[], ChannelPlan | None] | None = None,
) -> APIRouter:
    """`is_known` tells the network's nodes, which may have no history yet; `own_plan` gives its plan."""
    router = APIRouter(prefix="/api/v1", tags=["history"], responses=_REFUSALS)

    def checked(node: str) -> str:
        if not (is_known and is_known(node)) and node not in history.nodes():
            raise HTTPException(404, f"There is no node called {shorten(node)}. See /api/v1/nodes.")
        return node

    @router.get("/history/nodes")
    def nodes_with_history() -> NodeList:
        """Every node with stored measurements, including those that have left the network."""
        with _refusing():
            return NodeList(history.nodes())

    @router.get("/nodes/{id:path}/history")
    def history_rows(
        id: NodeId,
        since: Time = None,
        until: Time = None,
        step_s: Annotated[Step | None, Query(description="By default it follows the range.")] = None,
        limit: Annotated[int, Query(ge=1, le=reader.MAX_PAGE_ROWS)] = reader.PAGE_ROWS,
        page: Page = None,
    ) -> HistoryPage:
        """A row for each channel and period that was measured, oldest first. By default, the last hour."""
        with _refusing():
            when = TimeRange.parse(since, until, HOUR_S)
            return history.rows(checked(id), when, int(step_s) if step_s else None, limit, page)

    @router.get("/nodes/{id:path}/history/summary")
    def history_summary(id: NodeId, since: Time = None, until: Time = None) -> Summary:
        """Each channel's occupancy, confidence interval, levels and busy hour. By default, the last day."""
        with _refusing():
            return summary_of(id, history.survey(checked(id), TimeRange.parse(since, until, 24 * HOUR_S)))

    @router.get("/nodes/{id:path}/history/matrix")
    def history_matrix(id: NodeId, since: Time = None, until: Time = None) -> Matrix:
        """Occupancy by channel and time, in at most 512 rows and 240 columns. By default, the last day."""
        with _refusing():
            return matrix_of(id, history.survey(checked(id), TimeRange.parse(since, until, 24 * HOUR_S)))

    @router.get("/history/events")
    def history_events(
        node: Name = None,
        kind: Name = None,
        since: Time = None,
        until: Time = None,
        limit: Annotated[int, Query(ge=1, le=reader.MAX_PAGE_EVENTS)] = reader.PAGE_EVENTS,
        page: Page = None,
    ) -> EventPage:
        """Stored grants, alarms and faults, newest first."""
        with _refusing():
            return history.events(TimeRange.parse(since, until), node, kind, limit, page)

    def recommended(
        node: Annotated[str | None, Query(max_length=MAX_NAME_CHARS, description="By default, all.")] = None,
        plan: Annotated[str | None, Query(max_length=64, description=", ".join(PLAN_NAMES))] = None,
        chip: Chip | None = None,
        count: Annotated[int, Query(ge=1, le=MAX_CHANNELS)] = CHIP_CHANNELS,
        min_observed_s: Annotated[float, Query(ge=0, le=1e9)] = Wishes.min_observed_s,
        max_occupancy: Annotated[float, Query(ge=0, le=1)] = Wishes.max_occupancy,
        since: Time = None,
        until: Time = None,
    ) -> Recommendation:
        with _refusing():
            # Built-in names only: a query must not make the server open a file.
            rules = named_plan(plan) if plan else own_plan() if own_plan else None
            if plan and not rules:
                raise InputError(
                    f"There is no plan called {shorten(plan)}. Choose from {', '.join(PLAN_NAMES)}."
                )
            when = TimeRange.parse(since, until, DEFAULT_SPAN_S)
            nodes = [checked(node)] if node else list(filter(is_known, history.nodes()))
            summaries = [summary_of(name, history.survey(name, when)) for name in nodes]
            return recommend(summaries, rules, Wishes(chip, count, min_observed_s, max_occupancy))

    @router.get("/recommendation")
    def recommendation(result: Annotated[Recommendation, Depends(recommended)]) -> Recommendation:
        """The channels to use, with the evidence for each. By default, for all nodes over the last week."""
        return result

    @router.get(
        "/recommendation/download",
        response_class=Response,
        responses={
            200: {"content": {media: {} for _, media in FILES.values()}},
            409: {"model": Refusal, "description": "Nothing can be recommended in this format."},
        },
    )
    def recommendation_download(
        result: Annotated[Recommendation, Depends(recommended)], format: Format = "csv"
    ) -> Response:
        """The same, as a file for ChirpStack, the packet forwarder or a spreadsheet."""
        name, media = FILES[format]
        with _refusing(409):
            text = render(result, format)
        return Response(
            text, media_type=media, headers={"Content-Disposition": f'attachment; filename="{name}"'}
        )

    return router
