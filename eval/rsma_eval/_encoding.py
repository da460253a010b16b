"""Text for a stream whose encoding lacks some of its characters."""

import codecs
import io
import sys

_HANDLER = "rsma_eval.degrade"
_BOX_DRAWING = {chr(code): "+" for code in range(0x2500, 0x2580)}
_STAND_INS = _BOX_DRAWING | {
    "─": "-",
    "━": "-",
    "│": "|",
    "±": "+/-",
    "µ": "u",
    "×": "x",
    "≥": ">=",
    "≤": "<=",
    "−": "-",
    "…": "...",
    "•": "*",
}


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    """Other characters become escapes, which unlike "?" keep two names apart."""
    assert isinstance(error, UnicodeEncodeError)
    missing = error.object[error.start : error.end]
    return "".join(_STAND_INS.get(one) or ascii(one)[1:-1] for one in missing), error.end


codecs.register_error(_HANDLER, _stand_in)


def degraded(text: str, encoding: str) -> str:
    return text.encode(encoding, _HANDLER).decode(encoding)


def printable(text: str) -> str:
    return degraded(text, getattr(sys.stdout, "encoding", None) or "utf-8")


def let_streams_degrade() -> None:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)
