from dataclasses import dataclass
@dataclass
class Misfit:
    tick:int
def find_misfit(fit, e, g): return None
