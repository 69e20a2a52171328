// Streams files of beats through a Verilated core, for runs that are too long for a Python driver.
// It knows nothing of the expected output. Files are in the current folder, with rows as in rtl/ports.py.
// Usage: program WANTED_BEATS PATIENCE_CLOCKS
#include <cstdio>
#include <cstdlib>
#include <vector>

#include "Vtop.h"

// The runner defines the byte counts SAMPLES_TDATA, CHANNEL_TDATA, CHANNEL_TUSER, SYMBOLS_TDATA, SYMBOLS_TUSER.
// Verilator stores a port's bits from the lowest up, so on a little-endian host a row copies straight in.
template <typename Pin> static bool load(FILE* file, Pin& pin, size_t bytes) {
    return std::fread(&pin, 1, bytes, file) == bytes;
}

static FILE* open_file(const char* name, const char* mode) {
    FILE* file = std::fopen(name, mode);
    if (!file) std::perror(name), std::exit(2);
    return file;
}

int main(int, char** argv) {
    const long wanted = std::atol(argv[1]), patience = std::atol(argv[2]);
    FILE *samples = open_file("samples.bin", "rb"), *channel = open_file("channel.bin", "rb");
    FILE *symbols = open_file("symbols.bin", "wb"), *stalls = open_file("willing.bin", "rb");
    std::vector<unsigned char> willing;
    for (int byte; (byte = std::fgetc(stalls)) != EOF;) willing.push_back(byte);

    Vtop core;
    auto set_clock = [&](int level) { core.clk = level, core.eval(); };
    core.rst = 1, core.s_axis_tvalid = 0, core.s_axis_channel_tvalid = 0, core.m_axis_tready = 0;
    set_clock(0), set_clock(1);
    core.rst = 0;

    for (long clock = 0, beats = 0, idle = 0; beats < wanted; clock++) {
        const unsigned char* may = &willing[3 * clock % willing.size()];
        if (!core.s_axis_tvalid && may[0])
            core.s_axis_tvalid = load(samples, core.s_axis_tdata, SAMPLES_TDATA) && load(samples, core.s_axis_tlast, 1);
        if (!core.s_axis_channel_tvalid && may[1])
            core.s_axis_channel_tvalid = load(channel, core.s_axis_channel_tdata, CHANNEL_TDATA) &&
                                         load(channel, core.s_axis_channel_tuser, CHANNEL_TUSER) &&
                                         load(channel, core.s_axis_channel_tlast, 1);
        core.m_axis_tready = may[2];
        set_clock(0);
        const bool sample_taken = core.s_axis_tready, channel_taken = core.s_axis_channel_tready;
        if (core.m_axis_tvalid && core.m_axis_tready) {
            std::fwrite(&core.m_axis_tdata, 1, SYMBOLS_TDATA, symbols);
            std::fwrite(&core.m_axis_tuser, 1, SYMBOLS_TUSER, symbols);
            std::fputc(core.m_axis_tlast, symbols);
            beats++, idle = 0;
        } else if (may[0] && may[1] && may[2] && ++idle > patience) {
            std::fprintf(stderr, "error: the core hangs after %ld of %ld beats\n", beats, wanted);
            return 1;
        }
        set_clock(1);
        if (sample_taken) core.s_axis_tvalid = 0;
        if (channel_taken) core.s_axis_channel_tvalid = 0;
    }
    core.final();
    return std::fclose(symbols) != 0;
}
