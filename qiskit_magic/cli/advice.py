"""Turning the library's advice, which names keywords and functions, into the command's options."""

import re

from ..summary import Rows, as_text

# Advice that is more than a keyword, with what it means here.
_PHRASES = {
    r"code=StabilizerCode\.from_circuit\(circuit\)": "--code circuit",
    r"collect_measurements\(\.\.\., code=code\)": "--write-circuits FILE.qpy with --code",
    r"code=False": "--code none",
    r"mitigate=False": "--no-mitigate",
    r"""also=\[['"]robustness['"]\]""": "--also robustness",
    r"magic_map(\(\w*\))?": "--map",
    r"use robustness_of_magic": "use robustness_of_magic in Python",
    r"measure it with estimate_magic": "measure it with --shots",
    r"(use|give the counts to) analyze_measurements": "give the command the counts",
    r", or use magic_monotone.*": "",
    r"pass noise_model=": "add --noise or --backend",
    r"give it synthesis=.*": "save the circuit with another synthesis for a closer formula",
}
# Text in quotes is the user's, and is left alone.
_ADVICE = re.compile(
    "".join(f"(?P<phrase{number}>{pattern})|" for number, pattern in enumerate(_PHRASES))
    + r"(?<!\w)'[^']*'"
    r"|\bregisters=(?P<registers>\[[^]]*]|\{[^}]*})"
    r"|\b(?P<long>time_limit|allow_long|max_bases|max_shots|bit_order|verdict_only|axis_error)\b"
    r"(?:=True|=)?"
    r"|\b(?P<short>qubits|shots|decimal|paulis|calibration|mitigate|resume|save|backend|tol|twirl"
    r"|code|postselect|registers|covariance|checkpoint|pairs|also|hyperplane|plan)(?:=True|=)"
    r"|^(?P<subject>qubits|paulis|shots|confidence|resamples|tol|postselect|pairs|registers)"
    r"(?= (?:names|holds|must|is|gives|asks) )"
)


def in_options(message: object) -> str:
    """Put a message of the library on one line, with options in place of keyword arguments."""
    return _ADVICE.sub(_as_option, " ".join(str(message).split()))


def summary_text(title: str, rows: Rows) -> str:
    """Lay a summary of the library out, with the advice in its notes turned into options."""
    return as_text(title, [(key, in_options(x) if key == "note" else x) for key, x in rows])


def _as_option(match: re.Match[str]) -> str:
    kind = match.lastgroup
    if kind is None:
        return match[0]
    if kind.startswith("phrase"):
        return list(_PHRASES.values())[int(kind.removeprefix("phrase"))]
    if kind == "registers":
        return "--registers " + re.sub(r"""[][{}'" ]""", "", match[kind])
    has_value = match[0].endswith("=") and re.match(r"""[\w'"[]""", match.string[match.end() :])
    return "--" + match[kind].replace("_", "-") + (" " if has_value else "")
