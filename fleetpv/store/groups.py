"""Reading and writing the arrays of one Zarr group."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import LocalStore

from fleetpv.schema import attrs_of
from fleetpv.timeline import Array

TIME_ATTRS = {"units": "seconds since 1970-01-01 00:00:00 UTC", "calendar": "proleptic_gregorian"}
_VECTOR_CHUNK = 256_000


@dataclass(frozen=True)
class Group:
    """A handle that is cheap to send to a worker."""

    root: str
    path: str

    def create(self, attrs: dict[str, Any] | None = None) -> "Group":
        zarr.create_group(LocalStore(f"{self.root}/{self.path}"), attributes=attrs, overwrite=False)
        return self

    def attrs(self) -> dict[str, Any]:
        return dict(zarr.open_group(LocalStore(self.root, read_only=True), path=self.path, mode="r").attrs)

    def set_attrs(self, attrs: dict[str, Any]) -> None:
        zarr.open_group(LocalStore(self.root), path=self.path, mode="r+").attrs.update(attrs)

    def declare(
        self,
        name: str,
        dims: tuple[str, ...],
        shape: tuple[int, ...],
        chunks: tuple[int, ...],
        dtype: Any,
        attrs: dict[str, Any] | None = None,
        compress: bool = True,
    ) -> None:
        """Create an array whose chunks are written later, perhaps by many workers."""
        packer = BloscCodec(cname="lz4", clevel=5, shuffle="shuffle")
        zarr.create_array(
            LocalStore(f"{self.root}/{self.path}/{name}"),
            shape=shape,
            chunks=tuple(max(1, min(chunk, size)) for chunk, size in zip(chunks, shape, strict=True)),
            dtype=dtype,
            fill_value=np.nan if np.issubdtype(dtype, np.floating) else None,
            compressors=[packer, Crc32cCodec()] if compress else [Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=dims,
            attributes={**attrs_of(name), **(attrs or {})},
        )

    def write(self, name: str, values: Array, region: Any = ...) -> None:
        _open(self.root, f"{self.path}/{name}")[region] = values

    def put(
        self,
        name: str,
        dims: tuple[str, ...],
        values: Array,
        chunk: int = _VECTOR_CHUNK,
        attrs: dict[str, Any] | None = None,
    ) -> None:
        """Create and fill an array, chunked along its last axis."""
        dtype = str if values.dtype.kind in "OUT" else values.dtype
        self.declare(name, dims, values.shape, (*values.shape[:-1], chunk), dtype, attrs)
        self.write(name, values)

    def read(self, name: str, region: Any = ...) -> Array:
        return np.asarray(_open(self.root, f"{self.path}/{name}")[region])


def text(names: list[str]) -> Array:
    return np.array(names, dtype=np.dtypes.StringDType())


@lru_cache(maxsize=4096)
def _open(root: str, path: str) -> "zarr.Array[Any]":
    """Paths are never reused, so an opened array stays good."""
    array = zarr.open_array(LocalStore(root), path=path, mode="r+", zarr_format=3)
    # Every chunk is written, so that one which is missing can be told from one which is empty.
    return array.with_config({"write_empty_chunks": True})
