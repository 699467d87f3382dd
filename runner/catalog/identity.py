"""A skill's identity: its plugin and its name."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class SkillId:
    """Written `plugin:name`, or `name` for a skill that is in no plugin."""

    name: str
    plugin: str | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        plugin, colon, name = text.partition(":")
        return cls(name, plugin) if colon else cls(text)

    def __str__(self) -> str:
        return f"{self.plugin}:{self.name}" if self.plugin else self.name

    def may_be(self, other: "SkillId") -> bool:
        """Whether the two agree, apart from a plugin that only one of them names.

        For names from outside a run, such as a desktop app's. Where the installed skills are
        known, look the name up with `skills_named` and compare the identities.
        """
        plugins_agree = self.plugin == other.plugin or None in (self.plugin, other.plugin)
        return self.name == other.name and plugins_agree
