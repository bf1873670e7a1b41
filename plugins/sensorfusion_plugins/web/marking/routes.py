"""The routes of the marking page. Photos and marks are named by number, never by path.

The session has one thread, which takes requests in turn, so a click waits only for the short job
ahead of it. Whatever is slow, such as decoding a photo, has other threads.
"""

import asyncio
import secrets
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from http import HTTPStatus
from pathlib import Path
from typing import Any, TypeVar

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from sensorfusion import MarkablePhoto, MarkingSession
from sensorfusion.plugin import InputError, Place
from sensorfusion_plugins.web.application import KEEP_IN_BROWSER, download_response, json_response
from sensorfusion_plugins.web.fields import body_of, query_of
from sensorfusion_plugins.web.maps.coverage import coverage_routes
from sensorfusion_plugins.web.maps.routes import Maps
from sensorfusion_plugins.web.marking import documents, report, requests
from sensorfusion_plugins.web.marking.images import (
    PREVIEW_PX,
    THUMBNAIL_PX,
    FrameImages,
    PhotoImages,
)

_PHOTO_BATCH_S = 0.02  # A click may have to wait this long for photos' tags to be read.
_IMAGE_THREADS = 2  # Each takes the memory of one decoded preview.
_CROP_PX = 160
_TILE_SHRINKS = (1, 2, 4, 8, 16)
_Result = TypeVar("_Result")


async def _run_on(workers: Executor, work: Callable[..., _Result], *arguments: Any) -> _Result:
    return await asyncio.wrap_future(workers.submit(work, *arguments))


class MarkingRoutes:
    def __init__(self, session: MarkingSession, maps: Maps) -> None:
        self._session = session
        self._maps = maps
        self._images = FrameImages(session.pixels) if session.is_video else PhotoImages()
        self._suffixes = session.export_suffixes()
        self._run_id = secrets.token_hex(6)
        self._session_thread = ThreadPoolExecutor(1, "marking session")
        self._search_thread = ThreadPoolExecutor(1, "marking search")
        self._tags_thread = ThreadPoolExecutor(1, "marking tags")
        self._image_threads = ThreadPoolExecutor(_IMAGE_THREADS, "marking images")
        self._session_thread.submit(session.photo, 0)  # It runs while the browser loads the page.
        self._is_warm = False

    def routes(self) -> list[Route]:
        return [
            Route("/api/session", self._about),
            Route("/api/photos", self._photos),
            Route("/api/photos/{photo:int}", self._one_photo),
            Route("/api/photos/{photo:int}/appearances", self._appearances_in),
            Route("/api/targets", self._targets),
            Route("/api/appearances", self._appearances),
            Route("/api/marks", self._add_mark, methods=["POST"]),
            Route("/api/marks/{mark:int}", self._change_mark, methods=["POST"]),
            Route("/api/marks/{mark:int}", self._delete_mark, methods=["DELETE"]),
            Route("/api/targets/{mark:int}", self._change_target, methods=["POST"]),
            Route("/api/targets/{mark:int}", self._delete_target, methods=["DELETE"]),
            Route("/api/candidates", self._decide, methods=["POST"]),
            Route("/api/undo", self._undo, methods=["POST"]),
            Route("/api/redo", self._redo, methods=["POST"]),
            Route("/api/matching", self._set_matching, methods=["POST"]),
            Route("/photos/{photo:int}/thumbnail", self._thumbnail),
            Route("/photos/{photo:int}/preview", self._preview),
            Route("/photos/{photo:int}/crop", self._crop),
            Route("/photos/{photo:int}/tiles/{shrink:int}/{column:int}/{row:int}", self._tile),
            Route("/report.html", self._report),
            *(Route(f"/targets{suffix}", self._export) for suffix in self._suffixes),
            *coverage_routes(self._session.coverage),
            self._maps.route(self._image_threads),
        ]

    def close(self) -> None:
        pools = (self._session_thread, self._search_thread, self._tags_thread, self._image_threads)
        for workers in pools:
            workers.shutdown(cancel_futures=True)

    # Reading

    async def _about(self, request: Request) -> Response:
        session = self._session
        about = {
            "run": self._run_id,
            "title": session.title,
            "origin": session.origin,
            "names": session.names,
            "overview": list(session.overview),
            "is_video": session.is_video,
            "marks_path": session.marks_name,
            "layers": self._maps.described(self._run_id),
            "suffixes": self._suffixes,
        }
        return json_response(about)

    async def _photos(self, request: Request) -> Response:
        first = query_of(request, requests.PhotosQuery).first

        def read_batch() -> list[dict[str, Any]]:
            deadline_s = time.monotonic() + _PHOTO_BATCH_S
            batch = []
            for index in self._session.overview[first:]:
                batch.append(documents.photo_document(self._session.photo(index)))
                if time.monotonic() > deadline_s:
                    break
            return batch

        return json_response(await _run_on(self._session_thread, read_batch))

    async def _one_photo(self, request: Request) -> Response:
        return json_response(documents.photo_document(await self._photo_of(request)))

    async def _targets(self, request: Request) -> Response:
        known_revision = query_of(request, requests.StateQuery).known
        return json_response(await _run_on(self._session_thread, self._state, known_revision))

    async def _appearances(self, request: Request) -> Response:
        query = query_of(request, requests.AppearanceQuery)
        session = self._session

        def search() -> dict[str, Any]:
            if query.target is not None:
                found = session.appearances_of(session.name_of(query.target), query.among)
                return documents.appearances_document(None, found)
            place = Place(query.lat, query.lon, None)
            return documents.appearances_document(place, session.appearances_of(place, query.among))

        return json_response(await _run_on(self._search_thread, search))

    async def _appearances_in(self, request: Request) -> Response:
        photo = await self._photo_of(request)
        seen = await _run_on(self._search_thread, self._session.appearances_in, photo.index)
        return json_response([documents.seen_target_document(*each) for each in seen])

    def _state(self, known_revision: int | None = None) -> dict[str, Any]:
        return documents.state_document(self._session, known_revision) | {"run": self._run_id}

    async def _photo_of(self, request: Request) -> MarkablePhoto:
        index = request.path_params["photo"]
        if index >= len(self._session.names):
            raise HTTPException(HTTPStatus.NOT_FOUND)
        return await _run_on(self._tags_thread, self._session.photo, index)

    # Changing

    async def _changed_by(self, change: Callable[[], int | None]) -> Response:
        """Answers with the new state, and with the id of the mark if the change made one."""

        def apply() -> dict[str, Any]:
            mark_id = change()
            return self._state() | {"mark": mark_id}

        return json_response(await _run_on(self._session_thread, apply))

    def _name_or_none(self, mark_id: int | None) -> str | None:
        return None if mark_id is None else self._session.name_of(mark_id)

    async def _add_mark(self, request: Request) -> Response:
        new = await body_of(request, requests.NewMark)

        def change() -> int:
            return self._session.add_mark(new.photo, (new.u, new.v), self._name_or_none(new.target))

        return await self._changed_by(change)

    async def _change_mark(self, request: Request) -> Response:
        mark_id = request.path_params["mark"]
        body = await body_of(request, requests.MarkChange)

        def change() -> None:
            if body.model_fields_set == {"target"}:
                self._session.regroup_mark(mark_id, self._name_or_none(body.target))
            elif body.u is not None and body.v is not None and body.target is None:
                self._session.move_mark(mark_id, (body.u, body.v))
            else:
                raise InputError("Give either u and v, or target.")

        return await self._changed_by(change)

    async def _delete_mark(self, request: Request) -> Response:
        mark_id = request.path_params["mark"]
        return await self._changed_by(lambda: self._session.delete_mark(mark_id))

    async def _change_target(self, request: Request) -> Response:
        body = await body_of(request, requests.TargetChange)
        session = self._session

        def change() -> None:
            name = session.name_of(request.path_params["mark"])
            if len(body.model_fields_set) != 1:
                raise InputError("Give either name or known.")
            if "name" in body.model_fields_set:
                session.rename(name, body.name or "")
            elif body.known is None:
                session.set_landmark(name, None)
            else:
                session.set_landmark(name, body.known.place, body.known.height.strip() or None)

        return await self._changed_by(change)

    async def _delete_target(self, request: Request) -> Response:
        mark_id = request.path_params["mark"]
        session = self._session
        return await self._changed_by(lambda: session.delete_target(session.name_of(mark_id)))

    async def _decide(self, request: Request) -> Response:
        body = await body_of(request, requests.Verdict)
        if body.verdict == "confirm":
            return await self._changed_by(lambda: self._session.confirm(body.key))
        return await self._changed_by(lambda: self._session.dismiss(body.key))

    async def _undo(self, request: Request) -> Response:
        return await self._changed_by(self._session.undo)

    async def _redo(self, request: Request) -> Response:
        return await self._changed_by(self._session.redo)

    async def _set_matching(self, request: Request) -> Response:
        is_on = (await body_of(request, requests.Matching)).is_on
        return await self._changed_by(lambda: self._session.set_matching(is_on))

    # Images and files

    async def _jpeg(self, request: Request, make: Callable[..., bytes], *details: Any) -> Response:
        photo = await self._photo_of(request)
        jpeg = await _run_on(self._image_threads, make, photo, *details)
        return Response(jpeg, headers=KEEP_IN_BROWSER, media_type="image/jpeg")

    async def _thumbnail(self, request: Request) -> Response:
        return await self._jpeg(request, self._images.whole, THUMBNAIL_PX)

    async def _preview(self, request: Request) -> Response:
        response = await self._jpeg(request, self._images.whole, PREVIEW_PX)
        if not self._is_warm:
            # The first photo has gone out, and nobody clicks before they have looked at it.
            self._is_warm = True
            self._session_thread.submit(self._session.warm_up)
        return response

    async def _crop(self, request: Request) -> Response:
        query = query_of(request, requests.CropQuery)
        return await self._jpeg(
            request, self._images.crop, (query.u, query.v), query.span, _CROP_PX
        )

    async def _tile(self, request: Request) -> Response:
        _, shrink, column, row = request.path_params.values()
        if shrink not in _TILE_SHRINKS:
            raise HTTPException(HTTPStatus.NOT_FOUND)
        return await self._jpeg(request, self._images.tile, shrink, column, row)

    async def _report(self, request: Request) -> Response:
        parts = (self._session, self._images, self._maps.layers)
        page = await _run_on(self._image_threads, report.report_html, *parts)
        return HTMLResponse(page, headers={"Content-Security-Policy": report.POLICY})

    async def _export(self, request: Request) -> Response:
        name = request.url.path.removeprefix("/")  # It is one of the names that `routes` lists.

        def written() -> bytes:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, name)
                self._session.export(path)
                return path.read_bytes()

        return download_response(name, await _run_on(self._search_thread, written))
