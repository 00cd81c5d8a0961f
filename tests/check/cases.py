"""Every kind of damage that the tests know, by name."""

from tests.check import cases_blocks, cases_names

CASES = {
    name: damage
    for module in (cases_blocks, cases_names)
    for name, damage in vars(module).items()
    if hasattr(damage, "codes")
}
