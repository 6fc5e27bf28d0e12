from pathlib import Path

import pytest

from bidlens import load_scenario
from bidlens.testing import AdapterConformance


class TestDice(AdapterConformance):
    @pytest.fixture
    def scenario(self):
        return load_scenario(Path(__file__).with_name("dice.toml"))
