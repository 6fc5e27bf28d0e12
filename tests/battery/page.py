"""The table in docs/abilities.md. `python tests/battery/page.py` writes it again."""

from pathlib import Path

from bidlens.auction.abilities import ABILITIES, RUNS, Support

PAGE = Path(__file__).parents[2] / "docs" / "abilities.md"
WORDS = {
    Support.USED: "yes",
    Support.MET: "yes",
    Support.NEEDED: "needed",
    Support.CONDITIONAL: "with",
    Support.ONLY_WITH: "only with",
    Support.WARNED: "warns",
    Support.REFUSED: "no",
}


def table():
    """Every input that not all kinds of run treat alike."""
    rows = [
        [f"`{each.name}`", *(WORDS[each.support(run)] for run in RUNS), " or ".join(f"`{need}`" for need in each.needs)]
        for each in ABILITIES
        if len({WORDS[each.support(run)] for run in RUNS}) > 1
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in [["Input", *RUNS, "With"], ["---"] * (len(RUNS) + 2), *rows])


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text("utf-8").partition("| Input |")[0] + table(), "utf-8")
