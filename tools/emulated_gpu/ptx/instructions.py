"""The C for each PTX instruction. An instruction with a modifier not listed here is unknown."""

from collections.abc import Callable

from .operands import C_TYPES, Statement, UnknownFormError, c_name, elements

_FLOAT = "ftz sat rn rz rm rp approx full"
_MEMORY = (
    "global shared local const param v2 v4 nc ca cg cs lu cv wb wt volatile weak relaxed acquire "
    "release acq_rel cta gpu sys L1::evict_first L1::evict_last L1::no_allocate L2::64B L2::128B"
)
_DIRECTED = {"rm": 1, "rp": 2, "rz": 3}
_TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_COMPARISONS = {
    **{"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="},
    **{"lo": "<", "ls": "<=", "hi": ">", "hs": ">="},
}
_COMBINATIONS = {
    "add": "old + value",
    "min": "old < value ? old : value",
    "max": "old > value ? old : value",
    "and": "old & value",
    "or": "old | value",
    "xor": "old ^ value",
    "inc": "old >= value ? 0 : old + 1",
    "dec": "old == 0 || old > value ? value : old - 1",
    "exch": "value",
    "cas": "old == value ? replacement : old",
}
_FLOAT_FORMULAS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "fma": "fma{f}({0}, {1}, {2})",
    "mad": "fma{f}({0}, {1}, {2})",
    "neg": "-{0}",
    "abs": "fabs{f}({0})",
    "min": "fmin{f}({0}, {1})",
    "max": "fmax{f}({0}, {1})",
    "copysign": "copysign{f}({1}, {0})",
    "rcp": "1 / {0}",
    "sqrt": "sqrt{f}({0})",
    "rsqrt": "1 / sqrt({0})",
    "sin": "sin({0})",
    "cos": "cos({0})",
    "ex2": "exp2({0})",
    "lg2": "log2({0})",
    "tanh": "tanh({0})",
}
_INTEGER_FORMULAS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "div": "{1} ? (__int128){0} / {1} : -1",
    "rem": "{1} ? (__int128){0} % {1} : -1",
    "neg": "-{0}",
    "abs": "{0} < 0 ? -{0} : {0}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "~{0} & low_bits({bits})",
    "cnot": "!{0}",
    "brev": "reverse_bits({0}, {bits})",
    "prmt": "permute_bytes({0}, {1}, {2})",
    "lop3": "LOOK_UP({3}, {0}, {1}, {2})",
    "bfe": "extract_field({0}, {1}, {2}, {signed})",
    "bfi": "insert_field({0}, {1}, {2}, {3})",
}

_TRANSLATORS: dict[str, tuple[Callable[[Statement], str], set[str] | None]] = {}


def _translates(opcodes: str, modifiers: str | None = ""):
    def register(function):
        allowed = None if modifiers is None else set(modifiers.split())
        _TRANSLATORS.update(dict.fromkeys(opcodes.split(), (function, allowed)))
        return function

    return register


def translate_statement(s: Statement) -> str:
    if s.opcode not in _TRANSLATORS:
        raise UnknownFormError
    function, allowed = _TRANSLATORS[s.opcode]
    if allowed is not None and not allowed.issuperset(s.modifiers):
        raise UnknownFormError
    return function(s)


# Arithmetic


def _rounded(s: Statement, formula: str, values: list[str], kind: str) -> str:
    """The result of a formula in the rounding mode that the instruction asks for."""
    suffix = "f" if kind == "f32" else ""
    if not s.has(*_DIRECTED):
        return s.result(formula.format(*values, f=suffix), kind)
    # Being volatile keeps the arithmetic between the two changes of mode.
    names = [f"x{i}" for i in range(len(values))]
    inputs = "".join(f"volatile __auto_type {n} = {v};" for n, v in zip(names, values, strict=True))
    output = f"volatile {C_TYPES[kind]} y = {formula.format(*names, f=suffix)};"
    mode = s.choice(_DIRECTED)
    return f"{inputs} set_rounding({mode}); {output} set_rounding(0); {s.result('y', kind)}"


@_translates(" ".join({*_FLOAT_FORMULAS, *_INTEGER_FORMULAS}), f"{_FLOAT} lo hi wide NaN")
def _arithmetic(s: Statement) -> str:
    values = s.sources()
    if s.is_float:
        formula = _FLOAT_FORMULAS[s.opcode]
        if s.has("NaN"):
            formula = "isunordered({0}, {1}) ? NAN : " + formula
        if s.has("approx", "full") and s.type == "f32":
            formula = f"roughened({formula})"
        return _rounded(s, formula, values, s.type)
    if s.has("sat"):
        raise UnknownFormError
    if s.opcode in ("mul", "mad"):
        kind = f"{s.type[0]}{2 * s.bits}" if s.has("wide") else s.type
        large = "__int128" if s.bits == 64 and s.has("hi") else "long"
        cast = f"({'signed' if s.is_signed else 'unsigned'} {large})"
        product = f"({cast}{values[0]} * {values[1]} >> {s.bits if s.has('hi') else 0})"
        return s.result(product + (f" + {s.source(3, kind)}" if s.opcode == "mad" else ""), kind)
    return s.result(
        _INTEGER_FORMULAS[s.opcode].format(*values, bits=s.bits, signed=int(s.is_signed))
    )


@_translates("shl shr")
def _shift(s: Statement) -> str:
    value, places = s.source(1), s.source(2, "u32")
    if s.opcode == "shl":
        return s.result(f"{places} >= {s.bits} ? 0 : (Word){value} << {places}")
    return s.result(f"{places} >= {s.bits} ? -({value} < 0) : {value} >> {places}")


@_translates("shf", "l r wrap clamp")
def _funnel_shift(s: Statement) -> str:
    low, high, places = s.sources()
    places = f"({places} & 31)" if s.has("wrap") else f"({places} < 32 ? {places} : 32)"
    both = f"((Word){high} << 32 | {low})"
    return s.result(f"{both} << {places} >> 32" if s.has("l") else f"{both} >> {places}")


@_translates("popc clz bfind", "shiftamt")
def _count_bits(s: Statement) -> str:
    value, signed, as_shift = s.source(1), int(s.is_signed), int(s.has("shiftamt"))
    formulas = {
        "popc": f"__builtin_popcountll({value})",
        "clz": f"{value} ? leading_bit({value}, {s.bits}, 0, 1) : {s.bits}",
        "bfind": f"leading_bit({value}, {s.bits}, {signed}, {as_shift})",
    }
    return s.result(formulas[s.opcode], "u32")


@_translates("selp")
def _select(s: Statement) -> str:
    return s.result(f"{s.source(3, 'pred')} ? {s.source(1)} : {s.source(2)}")


@_translates("setp", f"{' '.join(_COMPARISONS)} equ neu ltu leu gtu geu num nan ftz and or xor")
def _compare(s: Statement) -> str:
    a, b, relation = s.source(1), s.source(2), s.modifiers[0]
    unordered = f"isunordered({a}, {b})" if s.is_float else "0"
    if relation in ("nan", "num"):
        truth = unordered if relation == "nan" else f"!{unordered}"
    else:
        prefix = f"{unordered} ||" if relation.endswith("u") else f"!{unordered} &&"
        truth = f"{prefix} {a} {_COMPARISONS[relation[:2]]} {b}"
    join = s.choice({"and": "&", "or": "|", "xor": "^"}, "&")
    other = s.source(3, "pred") if len(s.operands) > 3 else "1"
    results = s.result(f"truth {join} other", "pred") + s.second_result(f"(!truth) {join} other")
    return f"_Bool truth = {truth}, other = {other}; {results}"


@_translates("testp", "finite infinite number notanumber")
def _classify(s: Statement) -> str:
    tests = {"finite": "isfinite", "infinite": "isinf", "number": "!isnan", "notanumber": "isnan"}
    return s.result(f"{s.choice(tests)}({s.source(1)})", "pred")


@_translates("cvt", f"{_FLOAT} {' '.join(_TO_WHOLE)}")
def _convert(s: Statement) -> str:
    kind, value = s.types[0], s.source(1)
    if len(s.operands) != 2 or (s.has("sat") and kind[0] != "f" and not s.is_float):
        raise UnknownFormError
    if s.has(*_TO_WHOLE):
        value = f"{s.choice(_TO_WHOLE)}({value})"
    if s.is_float and kind[0] != "f":
        value = f"saturate_to_integer({value}, {kind[1:]}, {int(kind[0] == 's')})"
    return _rounded(s, "{0}", [value], kind)


@_translates("mov")
def _move(s: Statement) -> str:
    targets, values = map(elements, s.operands)
    if len(targets) == len(values) == 1:
        return s.result(s.source(1))
    width = s.bits // max(len(targets), len(values))
    if len(values) > 1:
        parts = (f"(Word){s.read(v, f'b{width}')} << {i * width}" for i, v in enumerate(values))
        return s.result(" | ".join(parts))
    parts = (s.write(name, f"b{width}", f"whole >> {i * width}") for i, name in enumerate(targets))
    return f"Word whole = {s.source(1)}; {''.join(parts)}"


# Memory


@_translates("cvta", "to global shared local const param")
def _convert_address(s: Statement) -> str:
    window = f" {'-' if s.has('to') else '+'} (Word)t->block->shared" if s.has("shared") else ""
    return s.result(s.source(1) + window)


@_translates("isspacep", "global shared local")
def _query_space(s: Statement) -> str:
    return s.result(f"is_{s.modifiers[0]}(t, {s.source(1, 'u64')})", "pred")


@_translates("ld ldu st", _MEMORY)
def _load_or_store(s: Statement) -> str:
    values, address = s.operands[::-1] if s.opcode == "st" else s.operands
    names = elements(values)
    size, kind = s.bits // 8 * len(names), C_TYPES[s.type]
    code = f"{kind} *p = {s.pointer(address, size)};"
    if s.opcode != "st":
        return code + "".join(s.write(name, s.type, f"p[{i}]") for i, name in enumerate(names))
    code += f"{kind} values[] = {{{', '.join(s.read(name, s.type) for name in names)}}};"
    if s.has("global"):
        code += f"note_store(t, p, values, {size});"
    return code + f"memcpy(p, values, {size});"


@_translates("atom red", f"{_MEMORY} {' '.join(_COMBINATIONS)} noftz")
def _atomic(s: Statement) -> str:
    """Threads take turns, so plain accesses are atomic."""
    first = 1 if s.opcode == "atom" else 0
    code = f"{C_TYPES[s.type]} *p = {s.pointer(s.operands[first], s.bits // 8)}, old = *p,"
    code += f" value = {s.source(first + 1)}, replacement = {s.source(-1)};"
    return code + f"*p = {s.choice(_COMBINATIONS)};" + (s.result("old") if first else "")


@_translates("cp", f"{_MEMORY} async commit_group wait_group wait_all")
def _copy_to_shared(s: Statement) -> str:
    if not s.has("shared"):
        return ""  # the copies are done at once
    if len(s.operands) > 3 and s.operands[3].startswith("%p"):
        raise UnknownFormError
    size, copied = s.source(2), s.source(-1)
    target, source = s.pointer(s.operands[0], size), s.pointer(s.operands[1], size, "global")
    return f"void *p = memset({target}, 0, {size}); if ({copied}) memcpy(p, {source}, {copied});"


@_translates("tex", "2d 3d v4")
def _texture(s: Statement) -> str:
    """A texture object is the address of a Texture. It has one channel."""
    if s.types != ["f32", "f32"] or len(s.operands) != 2:
        raise UnknownFormError
    handle, *coordinates = elements(s.operands[1].strip("[]"))
    at = [s.read(name, "f32") for name in coordinates[: s.choice({"2d": 2, "3d": 3})]]
    value = f"fetch((Texture *){s.raw(handle)}, {', '.join([*at, '0.5f'][:3])})"
    return s.write(elements(s.operands[0])[0], "f32", value)


@_translates("membar fence prefetch prefetchu", None)
def _nothing(s: Statement) -> str:
    return ""


# Across threads


@_translates("bar barrier", "sync aligned cta warp red popc and or")
def _barrier(s: Statement) -> str:
    if s.has("warp"):
        return f"exchange(t, {s.source(0)}, 0);"
    if len(s.operands) != (3 if s.has("red") else 1):
        raise UnknownFormError  # a barrier for part of the block
    if not s.has("red"):
        return f"barrier(t, {s.site}, 0);"
    ayes = "t->block->barrier_ayes"
    outcome = s.choice({"popc": ayes, "or": ayes, "and": f"{ayes} == t->block->barrier_threads"})
    return f"barrier(t, {s.site}, {s.source(2, 'pred')}); {s.result(outcome)}"


@_translates("nanosleep")
def _sleep(s: Statement) -> str:
    return "wait_in(t, kAsleep);"


@_translates("activemask")
def _active_mask(s: Statement) -> str:
    return s.result(f"active_mask(t, {s.site})")


@_translates("shfl", "sync idx up down bfly")
def _shuffle(s: Statement) -> str:
    value, operand, control, mask = s.sources()
    mode = s.choice({"idx": "Index", "up": "Up", "down": "Down", "bfly": "Butterfly"})
    return (
        f"int lane = shuffle_source(kShuffle{mode}, t->lane, {operand}, {control});"
        f"exchange(t, {mask}, {value});"
        + s.result("received_from(t, lane < 0 ? t->lane : lane)")
        + s.second_result("lane >= 0")
    )


@_translates("vote", "sync ballot any all uni")
def _vote(s: Statement) -> str:
    everyone = "ayes == t->members"
    outcomes = {"ballot": "ayes", "any": "ayes", "all": everyone, "uni": f"!ayes || {everyone}"}
    return (
        f"exchange(t, {s.source(2, 'b32')}, {s.source(1, 'pred')});"
        f"uint32_t ayes = lanes_that_offered(t, 1); {s.result(s.choice(outcomes))}"
    )


@_translates("match", "sync any all")
def _match(s: Statement) -> str:
    return (
        f"exchange(t, {s.source(2, 'b32')}, {s.source(1)});"
        "uint32_t alike = lanes_that_offered(t, t->offered);"
        + s.result("alike" if s.has("any") else "alike == t->members ? alike : 0", "b32")
        + s.second_result("alike == t->members")
    )


@_translates("redux", "sync add min max and or xor")
def _reduce(s: Statement) -> str:
    kind = C_TYPES[s.type]
    return (
        f"{kind} old = {s.source(1)}; exchange(t, {s.source(2, 'b32')}, old);"
        "for (uint32_t rest = t->members & ~(1u << t->lane); rest; rest &= rest - 1) {"
        f"{kind} value = t->received[__builtin_ctz(rest)]; old = {s.choice(_COMBINATIONS)}; }}"
        + s.result("old")
    )


# Control flow


@_translates("bra", "uni")
def _branch(s: Statement) -> str:
    return f"goto {c_name(s.operands[0])};"


@_translates("brx", "idx uni")
def _branch_indexed(s: Statement) -> str:
    targets = elements(s.raw(s.operands[1]))
    cases = "".join(f"case {i}: goto {c_name(target)};" for i, target in enumerate(targets))
    return f"switch ({s.source(0)}) {{{cases}}}"


@_translates("call", "uni")
def _call(s: Statement) -> str:
    """Results and arguments are passed alike, as the addresses of the caller's .param arrays."""
    (function,) = (operand for operand in s.operands if operand[0] != "(")
    if function[0] == "%":
        raise UnknownFormError
    names = [name for operand in s.operands if operand[0] == "(" for name in elements(operand)]
    return f"{s.raw(function)}({', '.join(['t', *map(s.raw, names)])});"


@_translates("ret exit trap", "uni")
def _leave(s: Statement) -> str:
    return {"ret": "return;", "exit": "wait_in(t, kDone);", "trap": 'fail(t, "trap", 0);'}[s.opcode]
