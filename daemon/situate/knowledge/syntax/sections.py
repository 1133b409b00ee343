"""Parts of the files that pydantic checks. Loading a knowledge base does not import this."""

from pydantic import BaseModel, ConfigDict

from situate.errors import SituateError
from situate.knowledge.syntax.terms import parse_instance


class StrictSection(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def check_term(text: str) -> str:
    """A validator for an instance, such as `Occupied(kitchen)`."""
    try:
        parse_instance(text)
    except SituateError as error:
        raise ValueError(error.message) from None
    return text
