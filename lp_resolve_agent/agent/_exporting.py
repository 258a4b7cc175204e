"""The checks and the steps of ``Agent.export``."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from lp_resolve_agent.agent._core import Core
from lp_resolve_agent.agent._settings import HOW_TO_TEACH, is_users_code
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.files import archive
from lp_resolve_agent.files.export import onnx_model
from lp_resolve_agent.spaces import ObservationCodec


def write_onnx(core: Core, path: Any) -> None:
    """Write the learned policy as an ONNX model, or say why that cannot be done."""
    if is_users_code(core.settings.features):
        raise InvalidValueError(
            "export() cannot put your feature function into ONNX. Learn with the default "
            "features or a map from lp_resolve_agent.features, or deploy with Agent.load()."
        )
    if core.learner.baseline is not None or core.learner.missing_baseline:
        raise core.needs_rule("export() cannot put its code into ONNX")
    if core.policy is None:
        raise InvalidValueError(f"The agent has no policy to export yet. {HOW_TO_TEACH}")
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() == ".zip":
        raise InvalidValueError(f'export() takes a name such as "policy.onnx", not {path!r}.')
    assert isinstance(core.codec, ObservationCodec)  # Any other needs a feature function.
    solution = core.learner.solution
    known_states = None if solution is None else solution.row_observations
    model = onnx_model(core.policy, core.codec, core.names, known_states)
    archive.replace_file(archive.saved_path(path, ".onnx"), lambda file: file.write(model))
