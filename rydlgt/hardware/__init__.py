"""Real machines: programs for Aquila, and readers of measured shots. Nothing here uses a network."""

from rydlgt.hardware.clusters import Cluster, find_clusters, find_translates, neglected_interaction
from rydlgt.hardware.machines.limits import AquilaLimits, is_capabilities, read_capabilities
from rydlgt.hardware.machines.program import LocalDetuning, Program, Waveform
from rydlgt.hardware.readers.braket import from_braket
from rydlgt.hardware.readers.reading import read_tasks
from rydlgt.hardware.readers.tasks import Task
