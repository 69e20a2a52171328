// Plays a script into a Verilated radio core, as bench.py does, for runs that are too long for Python.
// It knows nothing of the expected output. Files are in the current folder, as runner.py writes them.
// Usage: program WANTED_BEATS MOST_BEATS PATIENCE_CLOCKS [CLOCKS_BEFORE_A_RESET...]
// It prints the stalled samples of the last run, and any fault.
#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <vector>

#include "Vtop.h"

using Bytes = std::vector<unsigned char>;
enum { WRITE, READ, POLL };

template <typename Item> static std::vector<Item> load(const std::string& name) {
    FILE* file = std::fopen((name + ".bin").c_str(), "rb");
    if (!file) std::perror(name.c_str()), std::exit(2);
    std::fseek(file, 0, SEEK_END);
    std::vector<Item> items(std::ftell(file) / sizeof(Item));
    std::rewind(file);
    items.resize(std::fread(items.data(), sizeof(Item), items.size(), file));
    std::fclose(file);
    return items;
}

template <typename Item> static void save(const std::string& name, const std::vector<Item>& items) {
    FILE* file = std::fopen((name + ".out").c_str(), "wb");
    if (!file || std::fwrite(items.data(), sizeof(Item), items.size(), file) != items.size() || std::fclose(file))
        std::perror(name.c_str()), std::exit(2);
}

// Verilator stores a port's bits from the lowest up, so on a little-endian host a row copies straight in.
// The runner defines the byte counts, such as SAMPLES_TDATA.
struct Pin {
    void* place;
    size_t bytes;
};

struct Gate {
    uint32_t statuses, accesses, samples;
    bool passed_by(const Gate& done) const {
        return done.statuses >= statuses && done.accesses >= accesses && done.samples >= samples;
    }
};

struct Source {
    Bytes rows;
    std::vector<Gate> gates;
    CData &valid, &ready;
    std::vector<Pin> pins;
    size_t sent = 0;

    void drive(bool willing, const Gate& done) {
        if (valid || !willing || sent == gates.size() || !gates[sent].passed_by(done)) return;
        const unsigned char* row = &rows[sent * (rows.size() / gates.size())];
        for (const Pin& pin : pins) std::memcpy(pin.place, row, pin.bytes), row += pin.bytes;
        valid = 1;
    }
};

struct Sink {
    CData &valid, &ready;
    std::vector<Pin> pins;
    Bytes rows, beat, waiting;
    long beats = 0;
    bool changed = false;

    bool taken() {
        beat.clear();
        if (valid)
            for (const Pin& pin : pins) beat.insert(beat.end(), (char*)pin.place, (char*)pin.place + pin.bytes);
        changed |= !waiting.empty() && waiting != beat;
        waiting.clear();
        Bytes& target = ready ? rows : waiting;
        target.insert(target.end(), beat.begin(), beat.end());
        beats += valid && ready;
        return valid && ready;
    }
};

struct Access {
    uint32_t action, address, word, strobes;
};

int main(int argc, char** argv) {
    const long wanted = std::atol(argv[1]), most = std::atol(argv[2]), patience = std::atol(argv[3]);
    const Bytes willing = load<unsigned char>("willing");
    const auto accesses = load<Access>("accesses");
    const auto access_gates = load<Gate>("accesses_gates");
    Vtop core;
    Source samples{load<unsigned char>("samples"), load<Gate>("samples_gates"), core.s_axis_tvalid,
                   core.s_axis_tready, {{&core.s_axis_tdata, SAMPLES_TDATA}, {&core.s_axis_tuser, SAMPLES_TUSER}}};
    Source descriptors{load<unsigned char>("descriptors"), load<Gate>("descriptors_gates"),
                       core.s_axis_symbol_tvalid, core.s_axis_symbol_tready,
                       {{&core.s_axis_symbol_tdata, DESCRIPTORS_TDATA}, {&core.s_axis_symbol_tlast, 1}}};
    auto set_clock = [&](int level) { core.clk = level, core.eval(); };

    for (int run = 4; run <= argc; run++) {
        Sink results{core.m_axis_tvalid, core.m_axis_tready,
                     {{&core.m_axis_tdata, RESULTS_TDATA}, {&core.m_axis_tuser, RESULTS_TUSER}, {&core.m_axis_tlast, 1}}};
        Sink status{core.m_axis_status_tvalid, core.m_axis_status_tready,
                    {{&core.m_axis_status_tdata, STATUS_TDATA}, {&core.m_axis_status_tuser, STATUS_TUSER}}};
        std::vector<int64_t> answers, sample_clocks, status_clocks, last_beat_clocks;
        samples.sent = samples.valid = descriptors.sent = descriptors.valid = 0;
        core.s_axi_awvalid = core.s_axi_wvalid = core.s_axi_arvalid = 0;
        core.rst = 1, set_clock(0), set_clock(1), core.rst = 0;

        const long clocks = run < argc ? std::atol(argv[run]) : -1;
        const char* fault = "";
        long idle = 0, stalled = 0;
        bool accessing = false;
        for (long clock = 0; clock != clocks && !*fault; clock++) {
            const size_t next = answers.size() / 2;
            if (next == accesses.size() && results.beats >= wanted) break;
            const unsigned char* may = &willing[5 * clock % willing.size()];
            const Gate done{uint32_t(status.beats), uint32_t(next), uint32_t(samples.sent)};
            samples.drive(may[0], done), descriptors.drive(may[1], done);
            if (!accessing && may[2] && next < accesses.size() && access_gates[next].passed_by(done)) {
                const Access& access = accesses[next];
                core.s_axi_awaddr = core.s_axi_araddr = access.address;
                // A read must not find its answer on the bus.
                core.s_axi_wdata = access.action == WRITE ? access.word : ~access.word;
                core.s_axi_wstrb = access.strobes;
                core.s_axi_awvalid = core.s_axi_wvalid = access.action == WRITE;
                core.s_axi_arvalid = access.action != WRITE, accessing = true;
            }
            core.s_axi_bready = core.s_axi_rready = may[2], results.ready = may[3], status.ready = may[4];
            set_clock(0);

            const bool sample = samples.valid && samples.ready, descriptor = descriptors.valid && descriptors.ready;
            const bool aw = core.s_axi_awready, w = core.s_axi_wready, ar = core.s_axi_arready;
            const bool result = results.taken(), state = status.taken();
            if (accessing && may[2] && (core.s_axi_bvalid || core.s_axi_rvalid)) {
                const bool wrote = core.s_axi_bvalid;
                accessing = false;
                if (accesses[next].action != POLL || core.s_axi_rdata & accesses[next].word)
                    answers.insert(answers.end(), {wrote ? core.s_axi_bresp : core.s_axi_rresp, wrote ? 0 : core.s_axi_rdata});
            }
            if (sample) sample_clocks.push_back(clock);
            if (state) status_clocks.push_back(clock);
            if (result && core.m_axis_tlast) last_beat_clocks.push_back(clock);
            stalled += samples.valid && !sample;
            idle = sample || descriptor || result || state || answers.size() / 2 > next ? 0 : idle + (may[3] && may[4]);
            if (idle >= patience) fault = "the core hangs";
            if (std::max(results.beats, status.beats) > most) fault = "the core gives more beats than it was sent";
            if (results.changed || status.changed) fault = "an output changed while it was stalled";
            set_clock(1);
            if (sample) samples.sent++, samples.valid = 0;
            if (descriptor) descriptors.sent++, descriptors.valid = 0;
            core.s_axi_awvalid &= !aw, core.s_axi_wvalid &= !w, core.s_axi_arvalid &= !ar;
        }
        if (run < argc && !*fault) continue;
        save("results", results.rows), save("status", status.rows), save("answers", answers);
        save("sample_clocks", sample_clocks), save("status_clocks", status_clocks);
        save("last_beat_clocks", last_beat_clocks);
        std::printf("%ld %s\n", stalled, fault);
        break;
    }
    core.final();
}
