"""The keys that version 1 of the design file had. This table never changes."""

from typing import Any

from derotate.common.section import Section
from derotate.design.schema import Design

_OSCILLATOR = (
    "bandwidth_hz beta_t fall_db fallen_hz file flat_hz floor_dbc_hz level_dbc_hz loop_bandwidth_hz "
    "measured_carrier_hz model parameters reference_beta_t reference_dbc_hz reference_offset_hz rms_ps "
    "scale_to_carrier spnr_db std_deg trace vco_flicker_dbc_hz vco_flicker_offset_hz vco_thermal_dbc_hz "
    "vco_thermal_offset_hz"
)
_TABLES = {
    "nr": "numerology grid_blocks first_block blocks slot first_symbol symbols dmrs_first dmrs_additional "
    "cdm_groups n_id n_scid rnti ptrs_k ptrs_l ptrs_offset mcs_table mcs overhead",
    "wifi": "amendment bandwidth_mhz mcs guard_ns data_symbols",
    "link": "fft_size cyclic_prefix qam qam_per_symbol code pilots active pilot_shift frame_symbols "
    "training_symbols sample_rate_hz carrier_hz window_advance",
    "channel": "model known doppler normalise directional delay_spread_ns frequency_offset_hz timing_offset "
    "clock_offset_ppm",
    "oscillator": _OSCILLATOR,
    "tx_oscillator": _OSCILLATOR,
    "assumed": "beta_t doppler clock_offset_ppm",
    "codebook": "levels segments metric known",
    "refine": "passes start decisions overshoot window sums design_ebn0_db adaptive",
    "joint": "form iterations symbols passes",
    "baselines": "iterations order coefficients channel symbols taps",
    "blind": "search phases span trusted cpe_std_deg design_ebn0_db",
    "cpec": "cpese fbcf window gain leak threshold",
    "ici": "estimator harmonics iterations interpolation_samples shift_samples channel channel_symbols",
    "cordic": "rotate_iterations vector_iterations guard_bits",
    "hardware": "clock_hz pipeline_hz most_dsps core back_pressure lanes accepted_evm_loss_db",
}


def without_later_keys(design: Design, keys: dict[str, Any]) -> dict[str, Any]:
    """Return a design's dumped `keys`; for version 1, without the later ones that it does not use.

    A core's hash and a saved file are made of these, and must stay as they were when a key is added.
    """
    if design.version != 1:
        return keys
    kept = _known_or_used(design, keys, ["version", "receiver", "formats", *_TABLES])
    for name in _TABLES:
        if kept.get(name):
            kept[name] = _known_or_used(getattr(design, name), kept[name], _TABLES[name].split())
    return kept


def _known_or_used(section: Section, keys: dict[str, Any], known: list[str]) -> dict[str, Any]:
    fields = type(section).model_fields
    defaults = {key: field.get_default(call_default_factory=True) for key, field in fields.items()}
    return {
        key: value
        for key, value in keys.items()
        if key in known or key not in defaults or getattr(section, key) != defaults[key]
    }
