"""Text that is no table: XML and plain logs, which are refused by name."""

import re
from collections.abc import Sequence

from pairwatch_agent.files.request import Unreadable

_XML = re.compile(r"\s*+<(?:\?xml|!--|!doctype|[\w:.-]++(?:>\s*+<|\s++[\w:]++=))", re.IGNORECASE)
_WRAPPED_JSON = re.compile(r"(?:\s*+(?://|```).*+\n)++\s*+[\[{]")
_TIME = r"\d\d:\d\d:\d\d[\d.,]*+(?:Z|[+-]\d\d:?\d\d)?"
_LOG_LINE = re.compile(
    rf"""\S++\ \S++\ \S++\ \[\d\d/\w{{3}}/\d{{4}}:                # Apache, nginx
      | (?:<\d++>)?[A-Z][a-z]{{2}}\ ++\d\d?\ {_TIME}\ [A-Za-z]    # syslog
      | [IWEF]\d{{4}}\ {_TIME}\                                   # klog
      | \[?\d{{4}}[-/]\d\d[-/]\d\d[T\ ]{_TIME}\]?\ ++(?:-\ )?[\["A-Za-z]
      | \[?(?:TRACE|DEBUG|INFO|WARN(?:ING)?|ERROR)[\]:\ ]
      | [\w.]++=(?:"[^"]*+"|\S*+)\ [\w.]++=                       # logfmt""",
    re.VERBOSE,
)


def refuse_foreign(lines: Sequence[str]) -> None:
    """Raise Unreadable if a file that begins with these lines is XML, HTML or a plain log."""
    filled = [line[:1000] for line in lines[:100] if line.strip()][:20]
    if _XML.match(start := "".join(filled)):
        fix = "convert it to CSV or JSON Lines"
        if "<testResults" in start:
            fix = "run JMeter with -Jjmeter.save.saveservice.output_format=csv"
        raise Unreadable(f"it is XML or HTML, which is not read; {fix}")
    if _WRAPPED_JSON.match(start):
        raise Unreadable("it is JSON under a comment or a code fence; remove those lines")
    logged = [bool(_LOG_LINE.match(line)) for line in filled]
    if logged and logged[0] and 2 * sum(logged) >= len(logged):
        raise Unreadable(
            "it is a plain log, which has no columns; have the program log JSON, "
            "or cut the fields out into CSV with a header"
        )
