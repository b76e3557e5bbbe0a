"""`${VAR}` in the pipeline file's strings. `$${` stands for a literal `${`."""

import re
from collections.abc import Mapping

from streamgauge.pipeline.errors import Key, SettingError, WrongExpressionError, quoted

_REFERENCE = re.compile(r"\$\$\{|\$\{(?:([A-Za-z_][A-Za-z0-9_]*)\})?")


class Variables:
    """The environment, for expanding strings. It keeps its values out of messages."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._environment = environment
        self._written: dict[str, str] = {}

    def expand(self, text: str, key: Key) -> str:
        def value(reference: re.Match[str]) -> str:
            name = reference[1]
            if reference[0] == "$${":
                return "${"
            if name is None:
                raise SettingError(key, "write a variable as ${NAME}, and a literal ${ as $${")
            if name not in self._environment:
                raise SettingError(key, f"the environment variable {name} is not set: export it")
            found = self._environment[name]
            if re.search("[\ud800-\udfff]", found):
                raise SettingError(key, f"the environment variable {name} is not valid UTF-8")
            return found

        expanded = _REFERENCE.sub(value, text)
        if expanded and expanded != text:
            self._written[expanded] = text
        return expanded

    def explain(self, error: SettingError) -> str:
        """Its message, with each expanded string put back as the file has it."""
        message = str(error)
        if isinstance(error, WrongExpressionError):
            if error.text not in self._written:
                return f"{message}\n{error.excerpt}"
            # The message may quote any part of the expression.
            for name in filter(None, _REFERENCE.findall(self._written[error.text])):
                for word in re.findall(r"\w{3,}", self._environment[name]):
                    message = re.sub(re.escape(word), f"${{{name}}}", message, flags=re.IGNORECASE)
        for expanded, written in self._written.items():
            message = message.replace(quoted(expanded), quoted(written))
        return message
