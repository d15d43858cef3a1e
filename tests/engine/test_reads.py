"""Each frame is read once, apart from the registration sample."""

import json
import subprocess
import sys
from collections import Counter

# In a process of its own, since an audit hook cannot be removed.
COUNTING = """
import json, sys
import irpipe
opened = []
sys.addaudithook(lambda event, arguments: event == "open" and opened.append(str(arguments[0])))
irpipe.run(sys.argv[1], out=sys.argv[2])
print(json.dumps([name for name in opened if "Rec-" in name]))
"""


def test_each_frame_is_opened_once_apart_from_a_small_sample(demo_session, tmp_path):
    output = subprocess.check_output([sys.executable, "-c", COUNTING, demo_session, tmp_path])
    opens = Counter(json.loads(output))
    assert len(opens) == 200
    # The registration sample is at most 48 frames, and a few more show the dialect.
    assert sum(opens.values()) - 200 <= 48 + 12
    assert sum(count == 1 for count in opens.values()) >= 200 - 48 - 12
