"""Turning one of pydantic's errors into ours, with a message that a page can translate."""

from typing import Any

from app.errors import FieldError, cause_of
from app.text import clip
from app.translation import N_, Translatable

# The catalogue's key for each type of error that a user's form or link can cause. The English that
# is shown remains pydantic's own. Each placeholder is a name in the error's `ctx`.
_KEYS = {
    "missing": N_("Field required"),
    "string_too_short": N_("String should have at least {min_length} characters"),
    "string_too_long": N_("String should have at most {max_length} characters"),
    "string_pattern_mismatch": N_("String should match pattern '{pattern}'"),
    "bool_parsing": N_("Input should be a valid boolean, unable to interpret input"),
    "int_parsing": N_("Input should be a valid integer, unable to parse string as an integer"),
    "int_parsing_size": N_("Unable to parse input string as an integer, exceeded maximum size"),
    "greater_than_equal": N_("Input should be greater than or equal to {ge}"),
    "less_than": N_("Input should be less than {lt}"),
    "literal_error": N_("Input should be {expected}"),
}


def from_pydantic(fault: Any, skip: int) -> FieldError:
    """`skip` drops that many leading parts of the field's path, such as FastAPI's `query`."""
    if fault["type"] == "json_invalid":
        return FieldError("body", f"not valid JSON: {fault['ctx']['error']}")
    if isinstance(fault.get("input"), bytes):
        return FieldError("body", "must be JSON, sent with Content-Type: application/json")
    field = ".".join(clip(str(part), 48) for part in fault["loc"][skip:]) or "body"
    return FieldError(field, _message(fault))


def _message(fault: Any) -> str:
    context = fault.get("ctx", {})
    if key := _KEYS.get(fault["type"]):
        return Translatable.of(fault["msg"], key, context)
    match context.get("error"):
        case ValueError(args=[Translatable() as message]):  # From one of our own validators.
            return message
    return cause_of(fault)
