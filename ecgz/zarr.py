"""A Zarr 3 codec. Each chunk of the array is stored as a .ecgz file that holds a stack."""

import asyncio
import io
import json
import math
import warnings
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

try:
    from zarr.abc.codec import ArrayBytesCodec
    from zarr.core.array_spec import ArraySpec
    from zarr.core.buffer import Buffer, NDBuffer
    from zarr.registry import register_codec
except ImportError as error:
    raise ImportError("ecgz.zarr needs Zarr 3; install ecgz with its zarr extra") from error

from ecgz.api.arrays import split_options
from ecgz.api.decoding import decode
from ecgz.core.errors import DamagedError, EcgzWarning, InputError, OptionError
from ecgz.core.options import is_given
from ecgz.formats.npy.channels import Description
from ecgz.formats.npy.source import check_array, from_array
from ecgz.pipeline.encode import encode_source
from ecgz.pipeline.settings import EncodeSettings

__all__ = ["EcgzCodec"]

_NAME = "ecgz"
# These would store less than the chunk, or make reading it depend on another file.
_UNSUITED = ("channels", "start", "duration", "attach", "codebook")
# Decoded signal is recognised in blocks of so many frames, among the last so many chunks read.
_BLOCK_FRAMES, _REMEMBERED_CHUNKS = 32, 64


@dataclass(frozen=True)
class EcgzCodec(ArrayBytesCodec):
    """An array-to-bytes codec for ECGs. Zarr finds it by itself, so reading needs no import.

    The leads are on the shorter of a chunk's last two axes, and time is on the longer. Any axes
    before those count records. Each guarantee holds for each record and lead of a chunk. The fill
    value, and an integer type's extreme such as -32768, stay exact and count as no signal. No
    other sample decodes to them, except to a fill value of 0 in a lead that reaches 0 anyway.
    Rewriting part of a lossy chunk codes the rest of that chunk a second time, so its errors add
    up and there is a warning: write whole chunks, once.

    Args:
        fs: The rate, in samples a second.
        options: The keywords of `ecgz.encode` that describe an array or choose a target or method,
            such as `units`, `gain`, `rms_error` or `quality`. With no target, nothing is lost.

    Raises:
        OptionError: The keywords are wrong.

    Example:
        >>> array = zarr.create_array(
        ...     {}, shape=(100, 5000, 12), chunks=(1, 5000, 12), shards=(50, 5000, 12), dtype="i2",
        ...     serializer=EcgzCodec(fs=500), compressors=None,
        ... )
        >>> array[3] = np.ones((5000, 12))
        >>> int(array[3:5].sum())
        60000
    """

    is_fixed_size = False

    # As JSON, so that the codec can be compared and hashed.
    _configuration: str
    # An array that exists must open, whatever would be refused in a new one.
    _is_from_metadata: bool = field(default=False, compare=False)

    def __init__(self, *, fs: float, **options: Any) -> None:
        given = {name: value for name, value in options.items() if value is not None}
        if unsuited := [name for name in _UNSUITED if is_given(given.get(name))]:
            raise OptionError(f"{unsuited[0]} does not apply to a Zarr codec")
        if fs is None:
            raise OptionError("fs must be a rate in Hz, more than 0")
        text = json.dumps({**given, "fs": fs}, sort_keys=True, default=_plain)
        object.__setattr__(self, "_configuration", text)
        self._encoding  # noqa: B018 - wrong keywords are refused here, not at the first write

    @cached_property
    def _encoding(self) -> tuple[EncodeSettings, Description]:
        description, rest = split_options(json.loads(self._configuration), np.empty(0))
        return EncodeSettings.parse(rest), description

    @cached_property
    def _decoded_lately(self) -> deque[np.ndarray]:
        """The fingerprints of lossy chunks. Zarr reads one just before it rewrites a part of it."""
        return deque(maxlen=_REMEMBERED_CHUNKS)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        codec = cls(**data["configuration"])
        object.__setattr__(codec, "_is_from_metadata", True)
        return codec

    def to_dict(self) -> dict[str, Any]:
        return {"name": _NAME, "configuration": json.loads(self._configuration)}

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        given = json.loads(self._configuration).items()
        return f"EcgzCodec({', '.join(f'{name}={value!r}' for name, value in given)})"

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        """Zarr calls this when an array is made, which is the time to refuse it."""
        dtype = array_spec.dtype.to_native_dtype()
        check_array(dtype, (1,))
        if not self._is_from_metadata:
            self._try_out(array_spec.shape, dtype, array_spec.fill_value)
        return self

    def _try_out(self, shape: tuple[int, ...], dtype: np.dtype, fill: Any) -> None:
        """Reads a few samples as a chunk would be read, so that what would fail later fails now."""
        settings, description = self._encoding
        if description.gain is not None and not np.all(description.gain):
            raise OptionError("a gain cannot be 0")
        lists = description.name_list(), description.units, description.gain, description.baseline
        leads = max(np.asarray(each).size for each in lists)
        if leads > 1 and leads not in shape[-2:]:
            raise OptionError(
                f"the codec describes {leads} leads, but the array's shape is {shape}"
            )
        stack = np.zeros((1, leads + 2, leads), dtype)
        from_array(stack, settings.reading, description)
        stack[0, 0] = fill
        try:
            list(from_array(stack, settings.reading, description, fill).chunks())
        except InputError as error:
            raise OptionError(f"the fill value {fill} cannot be stored: {error}") from None

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError  # Zarr's way of saying that it depends on the values

    def _encode_sync(self, chunk_array: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        settings, description = self._encoding
        values = chunk_array.as_numpy_array().astype(chunk_spec.dtype.to_native_dtype(), copy=False)
        stack = values.reshape(_as_stack(chunk_spec.shape))
        source = from_array(stack, settings.reading, description, chunk_spec.fill_value)
        if not settings.exact and self._holds_decoded_signal(stack):
            warnings.warn(
                "part of a lossy chunk is being coded a second time, so its errors add up and can "
                "pass the target; write whole chunks once, or use chunks of one record",
                EcgzWarning,
                stacklevel=2,
            )
        stream = io.BytesIO()
        for note in encode_source(source, settings, stream.write).warnings:
            warnings.warn(note, EcgzWarning, stacklevel=2)
        return chunk_spec.prototype.buffer.from_bytes(stream.getvalue())

    def _holds_decoded_signal(self, stack: np.ndarray) -> bool:
        if not (earlier := tuple(self._decoded_lately)):
            return False
        own = _fingerprints(stack)
        return any(
            each.shape == own.shape and ((each == own) & (own != 0)).any() for each in earlier
        )

    def _decode_sync(self, chunk_bytes: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        stack = decode(chunk_bytes.to_bytes())
        if (stack.shape, stack.dtype.str[1:]) != (
            _as_stack(chunk_spec.shape),
            chunk_spec.dtype.to_native_dtype().str[1:],
        ):
            raise DamagedError(
                f"damaged: a chunk holds {stack.dtype} {stack.shape}, unlike its array"
            )
        if not self._encoding[0].exact:
            self._decoded_lately.append(_fingerprints(stack))
        return chunk_spec.prototype.nd_buffer.from_numpy_array(stack.reshape(chunk_spec.shape))

    async def _encode_single(self, chunk_array: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        return await asyncio.to_thread(self._encode_sync, chunk_array, chunk_spec)

    async def _decode_single(self, chunk_bytes: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        return await asyncio.to_thread(self._decode_sync, chunk_bytes, chunk_spec)


def _as_stack(shape: tuple[int, ...]) -> tuple[int, ...]:
    padded = (*shape, 1, 1)[:2] if len(shape) < 2 else shape
    return math.prod(padded[:-2]), *padded[-2:]


def _fingerprints(stack: np.ndarray) -> np.ndarray:
    """A hash of each block of frames of each lead, or 0 for a block that is mostly flat."""
    leads = stack if stack.shape[1] < stack.shape[2] else stack.swapaxes(1, 2)
    width = min(_BLOCK_FRAMES, leads.shape[2])
    whole_blocks = leads[..., : leads.shape[2] // width * width]
    bits = np.ascontiguousarray(whole_blocks, stack.dtype.newbyteorder("="))
    blocks = bits.view(f"u{bits.itemsize}").reshape(-1, width)
    varies = 4 * np.count_nonzero(blocks[:, 1:] != blocks[:, :-1], axis=1) > width
    # Powers of a large odd number, which wrap.
    weights = np.cumprod(np.full(width, 0x9E3779B97F4A7C15, np.uint64))
    return (blocks @ weights) * varies


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise OptionError(f"{value!r} cannot be stored in Zarr's metadata")


register_codec(_NAME, EcgzCodec)
