from typing import TypeAlias

from lp_resolve_agent._arrays import FloatArray, IntArray

Choice: TypeAlias = int | FloatArray
Choices: TypeAlias = IntArray | FloatArray
