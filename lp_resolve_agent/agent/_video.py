"""Filming an episode. imageio is imported only on use."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from lp_resolve_agent.errors import InvalidValueError

_DEFAULT_FRAME_RATE = 30  # per second, for an environment that states none


@contextlib.contextmanager
def camera(env: Any, video: str | os.PathLike[str] | None) -> Iterator[Callable[[], None]]:
    """A context that gives a function to add the environment's picture to the video, if any."""
    if video is None:
        yield lambda: None
        return
    path = Path(video).expanduser().absolute()
    suffix = path.suffix.lower()
    if suffix not in (".mp4", ".gif"):
        raise InvalidValueError(f"A video's name must end in .mp4 or .gif, not '{path.name}'.")
    if env.render_mode != "rgb_array" or "rgb_array" not in env.metadata.get("render_modes", ()):
        raise InvalidValueError('A video needs an environment made with render_mode="rgb_array".')
    try:
        import imageio.v2 as imageio
        import imageio_ffmpeg  # noqa: F401
    except ImportError as error:
        raise InvalidValueError(
            "A video needs more packages. Run: pip install imageio imageio-ffmpeg pygame-ce"
        ) from error
    path.parent.mkdir(parents=True, exist_ok=True)
    frame_rate = env.metadata.get("render_fps") or _DEFAULT_FRAME_RATE
    options: dict[str, Any]
    if suffix == ".gif":
        options = {"duration": 1000 / frame_rate, "loop": 0}  # milliseconds a frame; it repeats
    else:
        options = {"fps": frame_rate, "macro_block_size": 2}  # Any even size is kept as it is.
    writer: Any
    with imageio.get_writer(path, **options) as writer:
        yield lambda: writer.append_data(env.render())
