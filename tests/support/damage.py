"""Every kind of damage that the tests know, by name."""

from tests.support import damage_blocks, damage_names

CASES = {
    name: damage
    for module in (damage_blocks, damage_names)
    for name, damage in vars(module).items()
    if hasattr(damage, "codes")
}
