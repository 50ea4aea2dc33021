"""What stays off a page, which is handed to others: the folders of the user's machine, and secrets."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import PurePath
from typing import Any

WITHHELD = "<withheld>"

_SECRET = (
    r"(?i:pass(?:w|phrase|(?![a-z]))|pwd|secret|token|api.?key|(?<![a-z])key(?![a-z])|licen[sc]e|auth(?!or\b)|cred)"
)
_SECRET_NAME = rf"(?=[\w.-]{{0,80}}?{_SECRET})[\w.-]++"
_VALUE = r"""(?:"[^"\n]*"|'[^'\n]*'|[^\s;&|"']+)"""
_SECRETS = re.compile(
    rf"(?<![\w.-])(?:{_SECRET_NAME}=|(?=-){_SECRET_NAME} +(?!-)){_VALUE}"  # TOKEN=x, --token x
    r"|(?<=://)[^\s/@]+(?=@)|(?<=Bearer )\S+|\b\d+@[\w.-]+"  # a login in an address, and a licence server
)
_SHELL_SETTINGS = re.compile(rf"(?:^|[;&|(\n]|\benv |\bexport )\s*+(?:\w++={_VALUE}\s*+)+")
_SETS_ENVIRONMENT = ("env", "-e", "-x", "--env", "-env", "-genv", "--export")
_HARMLESS = re.compile(r"\d{1,3}|\{\w+\}")  # such as a number of threads
_FOLDER = re.compile(r"(?:(?<![\w.)\]}/~…*])|(?<=file://)|(?<=^-[A-Za-z]))/(?!dev/)(?:[^\s/\"':;,]++/)++")
_NEVER_PATHS = ("pattern", "after", "until", "require", "reject", "collapse", "transient", "unit")


def public_text(text: str, folder: str = "…/") -> str:
    """A message or a log."""

    def hidden(found: re.Match[str]) -> str:
        name = re.match(r"[\w.-]+(=| +)", found[0])
        return (name[0] if name else "") + WITHHELD

    return _FOLDER.sub(folder, _SECRETS.sub(hidden, text))


def public_name(path: str) -> str:
    return PurePath(path).name if path.startswith("/") else path


def public_command(arguments: Sequence[str]) -> list[str]:
    """A program is left to be found on the PATH, and any other file beside the study."""
    shown, is_environment = [public_name(each) for each in arguments[:1]], False
    for before, argument in pairwise(arguments):
        is_script = bool(re.fullmatch(r"-\w*c", before))
        is_environment = PurePath(before).name in _SETS_ENVIRONMENT or (
            is_environment and bool(re.search("=|^-", before))
        )
        name, equals, _ = argument.partition("=")
        if re.fullmatch(rf"(?=-){_SECRET_NAME}", before) and not argument.startswith("-"):
            shown.append(WITHHELD)
        elif (
            equals
            and not is_script
            and (is_environment or name in _SETS_ENVIRONMENT or re.fullmatch(_SECRET_NAME, name))
        ):
            shown.append(_setting(argument))
        elif argument.startswith("/") and not is_script and not argument.startswith("/dev/"):
            shown.append(("" if is_environment else "{study_dir}/") + public_name(argument))
        else:
            script = _SHELL_SETTINGS.sub(_settings, argument) if is_script else argument
            shown.append(public_text(script, "{study_dir}/"))
    return shown


def _settings(found: re.Match[str]) -> str:
    return re.sub(rf"\w+={_VALUE}", lambda each: _setting(each[0]), found[0])


def _setting(text: str) -> str:
    name, _, value = text.partition("=")
    return text if _HARMLESS.fullmatch(value) and not re.fullmatch(_SECRET_NAME, name) else f"{name}={WITHHELD}"


def public_tables(value: Any, key: str = "") -> Any:
    """A study's. Any text may be a path, so a key that this code has never heard of leaks none."""
    if isinstance(value, Mapping):
        return {name: public_tables(item, name) for name, item in value.items()}
    if isinstance(value, list):
        is_command = key == "command" and all(isinstance(item, str) for item in value)
        return public_command(value) if is_command else [public_tables(item, key) for item in value]
    return public_name(value) if isinstance(value, str) and key not in _NEVER_PATHS else value
