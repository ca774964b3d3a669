"""In an ODE, flows cannot take from an empty species faster than it is fed."""

from popdsl.runtime import directory as at
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.jit import compiled
from popdsl.runtime.simd.table_views import word_rows


@compiled
def limit_outflows(block: Block, lanes: int) -> None:
    """Slows the flows that drain an empty species, and corrects the trial state's derivatives."""
    work, species, rates = int(block[at.TRIAL]), int(block[at.SPECIES]), int(block[at.RATE])
    changes = word_rows(block, block[at.CHANGES], 3)
    for lane in range(lanes):
        for _ in range(species * species + 100):  # slowing a flow may leave another species short
            short = -1
            for index in range(species):
                if block[work + index, lane] <= 0 and block[work + species + index, lane] < 0:
                    short = index
            if short < 0:
                break
            drain = 0.0
            for entry in range(len(changes)):
                gain = changes[entry, 2] * block[rates + changes[entry, 0], lane]
                if changes[entry, 1] == short and gain < 0:
                    drain += gain
            excess = block[work + species + short, lane] / drain
            for entry in range(len(changes)):
                flow = changes[entry, 0]
                if changes[entry, 1] == short and changes[entry, 2] * block[rates + flow, lane] < 0:
                    cut = block[rates + flow, lane] * (excess if excess < 1 else 1.0)
                    block[rates + flow, lane] -= cut
                    for other in range(len(changes)):
                        if changes[other, 0] == flow:
                            slope = work + species + changes[other, 1]
                            block[slope, lane] -= changes[other, 2] * cut
            block[work + species + short, lane] = 0.0
