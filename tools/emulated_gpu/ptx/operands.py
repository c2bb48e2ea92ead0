"""One PTX instruction, and its operands as C expressions."""

import re

C_TYPES = {
    **{f"{kind}{bits}": f"uint{bits}_t" for kind in "ub" for bits in (8, 16, 32, 64)},
    **{f"s{bits}": f"int{bits}_t" for bits in (8, 16, 32, 64)},
    "f16": "_Float16",
    "f32": "float",
    "f64": "double",
    "pred": "_Bool",
}

_VECTORS = {
    "tid": "t->index",
    "ntid": "t->block->launch->block",
    "ctaid": "t->block->index",
    "nctaid": "t->block->launch->grid",
}
_SPECIAL = {
    **{f"%{name}.{'xyz'[i]}": f"{c}[{i}]" for name, c in _VECTORS.items() for i in range(3)},
    "%laneid": "t->lane",
    "%lanemask_eq": "(1u << t->lane)",
    "%lanemask_lt": "((1u << t->lane) - 1)",
    "%lanemask_le": "((2u << t->lane) - 1)",
    "%lanemask_ge": "(~0u << t->lane)",
    "%lanemask_gt": "(~1u << t->lane)",
    "%dynamic_smem_size": "t->block->launch->dynamic_shared_bytes",
    "WARP_SZ": "32",
}
_CHECKED_SPACES = {"global": "global", "const": "global", "shared": "shared", "local": "local"}


class UnknownFormError(Exception):
    """An opcode, modifier or operand that the translator does not have."""


def c_name(name: str) -> str:
    return "ptx_" + name.replace("%", "r_").replace("$", "_S")


def literal_bits(text: str) -> int:
    return int(text[2:], 16) if text[:2].lower() in ("0f", "0d") else int(text.rstrip("U"), 0)


def elements(operand: str) -> list[str]:
    """The members of {a, b} or (a, b); anything else is its own only member."""
    return re.findall(r"[^{}(),\s]+", operand)


class Statement:
    def __init__(self, text: str, site: int, names: dict[str, str]) -> None:
        """`names` has the C expressions of all registers, variables and functions in scope."""
        self.site, self.names = site, names
        self.guard, mnemonic, rest = re.match(r"(?:@(\S+) )?([\w.:]+) ?(.*)", text).groups()
        self.opcode, *suffixes = mnemonic.replace("::cta", "").split(".")
        self.types = [suffix for suffix in suffixes if suffix in C_TYPES]
        self.modifiers = [suffix for suffix in suffixes if suffix not in C_TYPES]
        pattern = r"\{[^}]*\}|\([^)]*\)|\[[^]]*\]|[^,\s][^,]*"
        self.operands = [operand.replace(" ", "") for operand in re.findall(pattern, rest)]
        self.type = self.types[-1] if self.types else "b32"
        self.bits = 1 if self.type == "pred" else int(self.type[1:])
        self.is_float, self.is_signed = self.type[0] == "f", self.type[0] == "s"

    def has(self, *modifiers: str) -> bool:
        return any(modifier in self.modifiers for modifier in modifiers)

    def choice(self, options: dict, default=None):
        found = next((options[name] for name in self.modifiers if name in options), default)
        if found is None:
            raise UnknownFormError
        return found

    def raw(self, operand: str) -> str:
        if known := self.names.get(operand) or _SPECIAL.get(operand):
            return known
        if re.match(r"-?\d", operand):
            return f"{literal_bits(operand) % 2**64:#x}ull"
        if match := re.fullmatch(r"(.+?)\+(-?\d+)", operand):
            return f"({self.raw(match[1])} + {self.raw(match[2])})"
        raise UnknownFormError

    def read(self, operand: str, kind: str) -> str:
        if operand[0] == "!":
            return "!" + self.read(operand[1:], kind)
        if kind[0] != "f":
            return f"(({C_TYPES[kind]}){self.raw(operand)})"
        return f"AS_{kind}({self.raw(operand)})"

    def write(self, operand: str, kind: str, value: str) -> str:
        if operand == "_":
            return ""
        if kind[0] != "f":
            return f"{self.raw(operand)} = ({C_TYPES[kind]})({value});"
        if self.has("sat"):
            value = f"fmin(fmax({value}, 0), 1)"
        return f"{self.raw(operand)} = BITS_{kind}({value});"

    def source(self, index: int, kind: str | None = None) -> str:
        return self.read(self.operands[index], kind or self.type)

    def sources(self) -> list[str]:
        return [self.source(index) for index in range(1, len(self.operands))]

    def result(self, value: str, kind: str | None = None) -> str:
        return self.write(self.operands[0].partition("|")[0], kind or self.type, value)

    def second_result(self, truth: str) -> str:
        """The p of `d|p`, if there is one."""
        return self.write(self.operands[0].partition("|")[2] or "_", "pred", truth)

    def pointer(self, operand: str, size: int | str, space: str | None = None) -> str:
        address = self.raw(operand.strip("[]"))
        if self.has("param"):
            return f"(void *){address}"
        return f"{space or self.choice(_CHECKED_SPACES, 'generic')}_address(t, {address}, {size})"
