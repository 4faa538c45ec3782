"""The versioned JSON files that hold error models, and the records of `fit` and `region`."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayesloc.exceptions import InputError
from bayesloc.files import replacing

FORMAT_VERSION = 1

FilePath = str | os.PathLike[str]


def read_text(path: FilePath) -> str:
    """The text of a model file."""
    try:
        return Path(path).read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from error
    except UnicodeDecodeError as error:
        raise InputError("is not a text file", path) from error


def write_document(path: FilePath, kind: str, content: dict[str, Any]) -> None:
    """Write `content` under a header that names its kind and format version."""
    document = {"format": f"bayesloc {kind}", "format_version": FORMAT_VERSION, **content}
    with replacing(os.path.expanduser(path)) as stream:
        stream.write(_layout(document, "") + "\n")


def _layout(value: Any, indent: str) -> str:
    """JSON with one key a line and each list on one line, so that a person can read it."""
    if not isinstance(value, dict) or not value:
        return json.dumps(value, allow_nan=False)
    inner = indent + "  "
    lines = [f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


@contextmanager
def read_document(path: FilePath, kind: str) -> Iterator[dict[str, Any]]:
    """The checked document; a field found missing or wrong in the block is blamed on the file."""
    try:
        document = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"is not a {kind} file: {error.msg}", path, error.lineno) from error
    if not isinstance(document, dict) or document.get("format") != f"bayesloc {kind}":
        raise InputError(f'is not a {kind} file: "format" should be "bayesloc {kind}"', path)
    if (version := document.get("format_version")) != FORMAT_VERSION:
        cause = f"has format version {version}, but this release reads version {FORMAT_VERSION}"
        raise InputError(cause, path)
    try:
        yield document
    except KeyError as error:
        raise InputError(f"lacks the field {error}", path) from error
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(str(error), path) from error
