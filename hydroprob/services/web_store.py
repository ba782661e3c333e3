"""This module reads a Zarr store from a web address, with the time-outs and retries of a service."""

import asyncio
from collections.abc import Iterable
from typing import Any, NoReturn

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from hydroprob.services.client import NotFound, Service


class WebStore(Store):
    """Read-only, and without listings: the store's metadata must be consolidated. Only a 404 is an absent chunk."""

    supports_writes = supports_deletes = supports_listing = supports_partial_writes = False

    def __init__(self, service: Service, url: str) -> None:
        super().__init__(read_only=True)
        self.service, self.url = service, url.rstrip("/")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WebStore) and other.url == self.url

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if byte_range is None:
            headers, length = {}, None
        elif isinstance(byte_range, RangeByteRequest):
            headers = {"Range": f"bytes={byte_range.start}-{byte_range.end - 1}"}
            length = byte_range.end - byte_range.start
        elif isinstance(byte_range, OffsetByteRequest):
            headers, length = {"Range": f"bytes={byte_range.offset}-"}, None
        else:
            headers, length = {"Range": f"bytes=-{byte_range.suffix}"}, byte_range.suffix
        try:
            content = await asyncio.to_thread(self.service.get_bytes, f"{self.url}/{key}", headers)
        except NotFound:
            return None
        if length is not None and len(content) != length:
            raise self.service.error(self.url, f"it sent {len(content)} bytes of {key} where {length} were asked for")
        return prototype.buffer.from_bytes(content)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[tuple[str, Any]]) -> list[Any]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        try:
            await asyncio.to_thread(self.service.get_bytes, f"{self.url}/{key}", {"Range": "bytes=0-0"})
        except NotFound:
            return False
        return True

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise OSError("a store on the web can be neither listed nor changed, so its metadata must be consolidated")

    set = delete = set_partial_values = list = list_prefix = list_dir = _refuse
