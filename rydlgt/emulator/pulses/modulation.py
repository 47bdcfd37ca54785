"""What a channel puts out: Pulser's samples, through Pulser's filter, without most of Pulser's overhead."""

from functools import lru_cache

import numpy as np
from pulser.channels.base_channel import Channel
from pulser.sampler.samples import ChannelSamples

from rydlgt.common.arrays import Complexes, Reals

# The filter's response has died out after this many rise times, unless the rise is only a few samples long.
_REACH = 3
_SHORTEST_RISE_NS = 10


def channel_output(channel: Channel, samples: ChannelSamples, duration_ns: int, *, modulation: bool) -> Reals:
    """Return the amplitude, the detuning and the phase for each ns, shape (3, duration_ns).

    As in Pulser's emulators, the samples are first extended to the whole duration, then filtered.
    """
    bandwidth_mhz = channel.mod_bandwidth if modulation else None
    if samples.eom_blocks or (bandwidth_mhz and channel.rise_time < _SHORTEST_RISE_NS):
        samples = samples.extend_duration(duration_ns)
        if bandwidth_mhz:
            samples, bandwidth_mhz = samples.modulate(channel, max_duration=duration_ns), None
    output = np.zeros((3, duration_ns))
    if samples.duration:
        for row, values in zip(output, (samples.amp, samples.det, samples.phase), strict=True):
            row[: samples.duration] = values.as_array(detach=True)
        output[2, samples.duration :] = output[2, samples.duration - 1]
    if bandwidth_mhz:
        output[:2] = _filter(output[0], output[1], bandwidth_mhz, channel.rise_time)
    return output


def _filter(amplitude: Reals, detuning: Reals, bandwidth_mhz: float, rise_ns: int) -> Reals:
    """Filter as `Channel.modulate` does, but with transforms of a size that is quick.

    Pulser pads the amplitude with zeros and the detuning with its end values, and its filter wraps around.
    """
    loops = (
        np.concatenate([np.zeros(rise_ns), amplitude, np.zeros(rise_ns)]),
        np.concatenate([np.full(2 * rise_ns, detuning[0]), detuning, np.full(2 * rise_ns, detuning[-1])]),
    )
    margin = _REACH * rise_ns
    window = np.arange(-margin, len(amplitude) + margin)
    size = 512 * -(-len(window) // 512)
    inputs = loops[0].take(window, mode="wrap"), loops[1].take(window + rise_ns, mode="wrap")
    spectrum = np.fft.rfft(inputs, size) * _gains(size, bandwidth_mhz)
    return np.fft.irfft(spectrum, size)[:, margin : margin + len(amplitude)]


@lru_cache(maxsize=64)
def _gains(size: int, bandwidth_mhz: float) -> Complexes:
    impulse = np.eye(1, size)[0]
    return np.fft.rfft(Channel.apply_modulation(impulse, bandwidth_mhz).as_array())
