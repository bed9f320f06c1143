"""What the free text above a record says of its data.

A header also gives figures, such as a peak or a site's velocity, each with a unit of its own. Only what
describes the data themselves counts.
"""

import re
from dataclasses import dataclass

from bayesfrag.data.cells import fold
from bayesfrag.units import size_in_g

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d+)?"
_UNIT = re.compile(
    r"(?<![a-z/])(?:(?P<acceleration>(?:[cm]?m|in|ft) ?/ ?s(?:ec)?(?: ?/ ?s(?:ec)?|\^?2|\*\*2)"
    r"|[cm]?m[ .·]s\^?-2|gals?|%g|mg|g)|(?P<velocity>(?:[cm]?m|in|ft) ?/ ?s(?:ec)?|kine)"
    r"|(?P<displacement>[cm]?m)|(?P<counts>counts?))(?![\w/^*-]|\.\w)"
)
_FIGURE = re.compile(
    r"\b(pg[avd]|peak|max|min|rms|p?sa\b|target|scal|gravity|initial|shear|wave|vs ?30|arias|cav)|峰值|最大"
)
_INTRODUCED = re.compile(r"([(\[]|\b(of|in|to|are|and|units?|acc\w*)[:=,]?|单位[:=]?) ?$")
_FACTOR = re.compile(rf"(?:[(\[]|\b(?:of|in|units?)[:=]?) ?x?(?:10\^?\(?(-\d)\)?|({NUMBER})) ?[x*]? ?$")
_ACCELERATION = re.compile(r"\bacc|加速度|^ag?\b")
_OTHER = re.compile(r"\b(?P<velocity>vel(ocity)?)\b|\b(?P<displacement>disp(l|lacement)?)\b|(?<!加)速度|位移")
_LABEL = re.compile(r"[^\s,;(\[]+(?: ?[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]")
_TIME_UNIT = r"ms(?:ec)?\b|millisec\w*|s\b|sec\w*"
_STEP = re.compile(
    r"(?:\bdt|\bdelta ?t|δt|time ?(?:step|increment|interval)|sampl\w+ (?:interval|period)"
    r"|spacing of|步长|时间间隔)"
    rf" ?(?:[(\[]? ?(?:in )?({_TIME_UNIT})[)\]]?)? ?(?:[=:]|is|of)? ?({NUMBER}) ?[(\[]?({_TIME_UNIT})?"
)
_RATE = re.compile(
    rf"(?:sampl\w+ (?:rate|freq\w*)|\bfs|采样(?:频)?率) ?(?:[(\[]?(?:hz|sps)[)\]]?)? ?[=:]? ?({NUMBER})"
    rf"(?![\d.]| ?(?:{_TIME_UNIT}))"
    rf"|({NUMBER}) ?(?:sps\b|samples? ?(?:/|per) ?s)"
)


@dataclass(frozen=True)
class Header:
    """`units` holds each unit that is said to be the data's, with its size in g; and `steps` each time step.

    `holds` is what the data are said to be, if that is not acceleration. `peaks` are figures, with units.
    """

    units: dict[str, float]
    steps: list[float]
    holds: str | None
    peaks: list[tuple[float, str]]

    @classmethod
    def of(cls, lines: list[str]) -> "Header":
        lines = [text for line in lines if (text := _plain(line))]
        units: dict[float, str] = {}
        others, peaks = [], []
        for number, line in enumerate(lines, 1):
            for before, match, after in _mentions(line):
                kind, name = match.lastgroup, match[0].removesuffix("s") if match[0] == "gals" else match[0]
                factor = None if _FIGURE.search(before) else _FACTOR.search(before)
                figure = re.search(rf"({NUMBER}) ?$", before) or re.match(
                    rf"[)\]]? ?[:=]? ?({NUMBER})(?![a-z])", after
                )
                if _FIGURE.search(before) or (figure and not factor and not re.search(r"\bunits?\b", before)):
                    if kind == "acceleration" and figure and re.search(r"pga|peak|max", before):
                        peaks.append((abs(float(figure[1].replace("d", "e"))), name))
                    continue
                # A lone letter could be anything, unless something brings it in or it heads a column.
                alone = number == len(lines) and not after.strip(' ")]') and len(_LABEL.findall(line)) <= 3
                if len(name) <= 2 and not (factor or alone or _INTRODUCED.search(before)):
                    continue
                if kind == "acceleration":
                    times = 1.0 if not factor else 10 ** int(factor[1]) if factor[1] else float(factor[2])
                    size = float(f"{times * (size_in_g(name) or 0):.9g}")
                    units.setdefault(size, name if times == 1 else f"{times:g} {name}")
                elif number == len(lines) or re.search(r"\bunits?\b", before):
                    others.append(str(kind))
        holds = _named_quantity(lines, with_unit=bool(units)) or (others[0] if others and not units else None)
        return cls({name: size for size, name in units.items()}, _steps(lines), holds, peaks)


def _plain(line: str) -> str:
    text = fold(line).replace("_", " ").replace('"', "").lstrip("#%!/* ")
    return re.sub(r"(?<=\d),(?=\d)", ".", text) if "." not in text else text


def _mentions(line: str) -> list[tuple[str, re.Match[str], str]]:
    """Each unit, with what stands before it in its clause and what follows."""
    found, start = [], 0
    for match in _UNIT.finditer(line):
        before = re.split(r"[;|]|\. |(?<=\d),|, (?=units?\b)", line[start : match.start()])[-1]
        # The figure that follows a unit ends its clause.
        found.append(
            (re.sub(rf"^[)\]]? ?[:=]? ?{NUMBER}" if start else "^", "", before), match, line[match.end() :])
        )
        start = match.end()
    return found


def _named_quantity(lines: list[str], *, with_unit: bool) -> str | None:
    """Velocity or displacement, if the columns' heading or a title names that as the data."""
    described = [
        line for line in lines if not _FIGURE.search(line) and not re.search(rf"[:=] ?{NUMBER}", line)
    ]
    for line in described[::-1]:
        if _ACCELERATION.search(line):
            return None
        other = _OTHER.search(line)
        heading = line is lines[-1] and len(_LABEL.findall(line)) <= 3 and not re.search(r"pulse", line)
        titled = other and re.match(
            r" ?(time|histor|series|record|data|in |[(\[]|$|时程)", line[other.end() :]
        )
        if other and (heading or titled) and not with_unit:
            return "displacement" if other["displacement"] or other[0] == "位移" else "velocity"
    return None


def _steps(lines: list[str]) -> list[float]:
    steps = []
    for line in lines:
        for match in _STEP.finditer(line):
            steps.append(
                float(match[2].replace("d", "e"))
                / (1000 if (match[3] or match[1] or "").startswith("m") else 1)
            )
        steps += [1 / rate for match in _RATE.finditer(line) if (rate := float(match[1] or match[2]))]
    return list(dict.fromkeys(float(f"{step:.6g}") for step in steps))


def acceleration_column(heading: str, width: int) -> tuple[int, str] | None:
    """The one column that a heading of so many labels calls acceleration, and its label."""
    labels = _LABEL.findall(_plain(heading))
    places = [place for place, label in enumerate(labels) if _ACCELERATION.search(label)]
    return (places[0], labels[places[0]]) if len(labels) == width and len(places) == 1 else None


def in_milliseconds(lines: list[str]) -> bool:
    """Whether the time column is."""
    heading = " ".join(map(_plain, [line for line in lines if line.strip()][-2:]))
    return bool(re.search(r"\b(time|t) ?[(\[]? ?(ms|msec|millisec\w*)\b(?! ?[)\]]? ?[:=])", heading))
