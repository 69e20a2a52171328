// Streams files of beats through a Verilated core, for runs that are too long for a Python driver.
// It knows nothing of the expected output. Files are in the current folder, with rows as in rtl/core/ports.py.
// Usage: program WANTED_BEATS PATIENCE_CLOCKS QUIET_CLOCKS [CLOCKS_BEFORE_A_RESET...]
// Each reset starts the stimulus again. A run prints its beats, the clocks of the first and last, and any fault.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <vector>

#include "Vtop.h"

// The runner defines the byte counts SAMPLES_TDATA, CHANNEL_TDATA, CHANNEL_TUSER, SYMBOLS_TDATA, SYMBOLS_TUSER.
// Verilator stores a port's bits from the lowest up, so on a little-endian host a row copies straight in.
struct Pin {
    void* place;
    size_t room, bytes;
    template <typename Port> Pin(Port& port, size_t bytes) : place(&port), room(sizeof port), bytes(bytes) {}
    void set(const unsigned char* from) const { std::memcpy(place, from, room < bytes ? room : bytes); }
    void get(unsigned char* to) const { std::memcpy(to, place, room < bytes ? room : bytes); }
};

static FILE* open_file(const char* name, const char* mode) {
    FILE* file = std::fopen(name, mode);
    if (!file) std::perror(name), std::exit(2);
    return file;
}

static std::vector<unsigned char> read_file(const char* name) {
    FILE* file = open_file(name, "rb");
    std::fseek(file, 0, SEEK_END);
    std::vector<unsigned char> content(std::ftell(file));
    std::rewind(file);
    content.resize(std::fread(content.data(), 1, content.size(), file));
    std::fclose(file);
    return content;
}

// Keeps a beat on offer until it is taken, and shows some other beat while it offers nothing.
struct Source {
    std::vector<unsigned char> rows;
    CData &valid, &ready;
    std::vector<Pin> pins;
    size_t sent = 0, row_bytes = 0;

    void restart() {
        sent = valid = row_bytes = 0;
        for (const Pin& pin : pins) row_bytes += pin.bytes;
    }
    void drive(bool willing) {
        if (valid) return;
        valid = willing && sent < rows.size();
        const unsigned char* row = &rows[valid ? sent : (sent * 7 + 5 * row_bytes) % rows.size()];
        for (const Pin& pin : pins) pin.set(row), row += pin.bytes;
    }
    void advance() { sent += row_bytes, valid = 0; }
};

int main(int argc, char** argv) {
    const long wanted = std::atol(argv[1]), patience = std::atol(argv[2]), quiet = std::atol(argv[3]);
    const std::vector<unsigned char> willing = read_file("willing.bin"), always(3, 1);
    FILE* symbols = open_file("symbols.bin", "wb");
    Vtop core;
    Source samples{read_file("samples.bin"), core.s_axis_tvalid, core.s_axis_tready,
                   {{core.s_axis_tdata, SAMPLES_TDATA}, {core.s_axis_tlast, 1}}};
    Source channel{read_file("channel.bin"), core.s_axis_channel_tvalid, core.s_axis_channel_tready,
                   {{core.s_axis_channel_tdata, CHANNEL_TDATA}, {core.s_axis_channel_tuser, CHANNEL_TUSER},
                    {core.s_axis_channel_tlast, 1}}};
    const Pin data(core.m_axis_tdata, SYMBOLS_TDATA), user(core.m_axis_tuser, SYMBOLS_TUSER);
    unsigned char beat[SYMBOLS_TDATA + SYMBOLS_TUSER + 1] = {}, before[sizeof beat];
    auto set_clock = [&](int level) { core.clk = level, core.eval(); };
    core.s_axis_tvalid = core.s_axis_channel_tvalid = core.m_axis_tready = 0;

    const char* fault = nullptr;
    for (int run = 4; run <= argc && !fault; run++) {
        // Neighbours that share the reset still drive their pins at its edge.
        core.rst = 1, set_clock(0), set_clock(1), core.rst = 0;
        samples.restart(), channel.restart();
        const long clocks = run < argc ? std::atol(argv[run]) : -1;
        long beats = 0, idle = 0, first = -1, last = -1;
        bool stalled = false;
        for (long clock = 0; clock != clocks && !fault && (beats < wanted || idle < quiet); clock++) {
            const unsigned char* may = beats < wanted ? &willing[3 * clock % willing.size()] : always.data();
            samples.drive(may[0]), channel.drive(may[1]);
            core.m_axis_tready = may[2];
            set_clock(0);
            const bool sample_taken = samples.valid && samples.ready, channel_taken = channel.valid && channel.ready;
            const bool leaves = core.m_axis_tvalid && may[2];
            std::memcpy(before, beat, sizeof beat);
            data.get(beat), user.get(beat + SYMBOLS_TDATA), beat[sizeof beat - 1] = core.m_axis_tlast;
            if (stalled && (!core.m_axis_tvalid || std::memcmp(before, beat, sizeof beat)))
                fault = "m_axis changed while it was stalled";
            stalled = core.m_axis_tvalid && !may[2];
            if (leaves) {
                std::fwrite(beat, 1, sizeof beat, symbols);
                if (!beats++) first = clock;
                last = clock;
                if (beats > wanted) fault = "the core gives more beats than it was sent";
            }
            idle = leaves || sample_taken || channel_taken ? 0 : idle + (may[0] && may[1] && may[2]);
            if (idle >= patience) fault = "the core hangs";
            set_clock(1);
            if (sample_taken) samples.advance();
            if (channel_taken) channel.advance();
        }
        std::printf("run %ld %ld %ld %s\n", beats, first, last, fault ? fault : "");
    }
    core.final();
    return std::fclose(symbols) != 0;
}
