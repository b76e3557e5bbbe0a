import json
import re
from pathlib import Path

import pytest

from tests.expressions.computing import computed

PAGE = (Path(__file__).parents[2] / "docs" / "expressions.md").read_text("utf-8")
RECIPES = re.findall(r"^\| [^|]+ \| `(.+)` \| `(\{.+)` \| `(.+)` \|$", PAGE, re.MULTILINE)


def test_every_recipe_is_found():
    rows = re.findall(r"^\| ", PAGE.partition("## Recipes")[2].partition("## ")[0], re.MULTILINE)
    assert len(RECIPES) == len(rows) - 1 > 5


@pytest.mark.parametrize(("expression", "event", "result"), RECIPES)
def test_a_recipe_gives_what_the_page_says(expression, event, result):
    assert computed(expression.replace("\\|", "|"), json.loads(event)) == [result]
