"""Typed keys that users may also give in Python."""

from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from flintpy.errors import InputError, described, suggest

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _BadKeys(InputError, ValidationError):
    """Worded as ours, and still caught as pydantic's."""

    def __new__(cls, *faults: str) -> Self:
        return ValidationError.__new__(cls, "keys", [])

    def __repr__(self) -> str:
        return f"InputError{self.args}"

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args


class _Explained(ModelMetaclass):
    """A model file's keys do not pass through here, and so keep their places."""

    def __call__(cls, *unnamed: Any, **keys: Any) -> Any:
        try:
            return super().__call__(*unnamed, **keys)
        except ValidationError as error:
            faults: dict[object, str] = {}
            for problem in error.errors():
                key, rule = next(iter(problem["loc"]), ""), problem["msg"]
                if problem["type"] == "extra_forbidden":
                    rule = f"is no key; {suggest(key, getattr(cls, 'model_fields', ()))}"
                elif problem["type"] == "missing":
                    rule = "is missing; add it"
                elif problem["type"] != "value_error":
                    rule = f"cannot be {described(problem['input'])}: {rule}"
                rule = rule.replace("Value error, ", "").replace("Input should", "it must")
                faults.setdefault(key, f"`{key}` {rule}" if key else rule)
            raise _BadKeys(*faults.values()) from None


class Keys(BaseModel, metaclass=_Explained):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
