"""How a call fails: outside the function, or with an exception that is serialised for the host."""

from __future__ import annotations

import json
import os
import sys

from ._convert import is_instance
from ._encode import encode
from ._errors import SandboxError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_OWN_FOLDER = os.path.dirname(os.path.dirname(__file__))
_MAX_CAUSE_DEPTH = 16
_STANDARD_FIELDS = ("errno", "strerror", "filename", "filename2", "lineno", "offset", "text", "code")
# Import names whose package on the index has another name.
_PACKAGES = {
    "PIL": "pillow",
    "attr": "attrs",
    "bs4": "beautifulsoup4",
    "cv2": "opencv-python-headless",
    "dateutil": "python-dateutil",
    "docx": "python-docx",
    "dotenv": "python-dotenv",
    "fitz": "pymupdf",
    "jwt": "pyjwt",
    "pptx": "python-pptx",
    "skimage": "scikit-image",
    "sklearn": "scikit-learn",
    "yaml": "pyyaml",
}


class CallFailure(SandboxError):
    """A call that failed outside the function, as opposed to one whose function raised."""


def describe(error: BaseException, env: str, depth: int = 0) -> dict[str, object]:
    """The fields of a RemoteErrorInfo. A field that cannot be serialised is replaced by its repr."""
    info: dict[str, object] = {}
    fields = {name: value for name in _STANDARD_FIELDS if (value := _field(error, name)) is not None}
    if is_instance(error, "pydantic_core", "ValidationError"):
        # Only a method gives these. They take zod's name for them, since `errors` holds a group's exceptions.
        with_issues: Any = error
        try:
            fields["issues"] = json.loads(with_issues.json())
        except ValueError:
            pass  # The input has no JSON form. The message still lists them.
    for name, value in {**fields, **vars(error)}.items():
        if not name.startswith("_"):
            info[name] = _sendable(value)
    info.update(name=type(error).__name__, message=_message(error, env), stack=format_traceback(error))
    if depth < _MAX_CAUSE_DEPTH:
        cause = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
        if cause is not None:
            info["cause"] = describe(cause, env, depth + 1)
        members = _field(error, "exceptions")
        if isinstance(members, tuple):
            info["errors"] = [describe(each, env, depth + 1) for each in members if isinstance(each, BaseException)]
    return info


def format_traceback(error: BaseException) -> str:
    """The traceback from the user's first frame on."""
    import traceback

    frames = error.__traceback__
    start = frames
    while frames is not None:
        filename = frames.tb_frame.f_code.co_filename
        if not (filename.startswith(_OWN_FOLDER) or f"{os.sep}asyncio{os.sep}" in filename):
            break
        start = frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, start)).rstrip()


def _field(error: BaseException, name: str) -> object:
    try:
        return getattr(error, name, None)
    except Exception:  # It may be a property, and its failure must not take the place of the error.
        return None


def _message(error: BaseException, env: str) -> str:
    try:
        message = str(error)
    except Exception:
        return "(its __str__ failed)"
    missing = error.name if isinstance(error, ModuleNotFoundError) else None
    if missing and "." not in missing and missing not in getattr(sys, "stdlib_module_names", ()):
        call = f'computer.venvInstall("{env}", ["{_PACKAGES.get(missing, missing)}"])'
        return f'{message} in environment "{env}". Install it with: await {call}'
    return message


def _sendable(value: object) -> object:
    import reprlib

    try:
        encode([[value]], "")
    except Exception:
        return reprlib.repr(value)
    return value
