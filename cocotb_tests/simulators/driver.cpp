// Plays a scenario into any Verilated core, as benches/core.py does, for runs that are too long for Python.
// It knows neither the core nor the expected output: fast.py describes the ports in job.txt, and judges the runs.
// Channel n has the files n.rows and n.waits if it sends, and leaves n.beats and n.clocks.
// Each run prints the stalled samples, each channel's count of beats, and any fault.
// It does without the C++ library, whose headers would take most of the time to compile it.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// From model.cpp.
void* find_pin(const char* name, int* bits);
void evaluate();

typedef unsigned char Byte;
enum { WRITE, READ, POLL };
enum { MOST_CHANNELS = 16, MOST_SIGNALS = 4 };
static char fault[200];
static FILE* job;

static FILE* open_file(int channel, const char* kind, const char* mode) {
    char name[32];
    channel < 0 ? snprintf(name, sizeof name, "%s", kind) : snprintf(name, sizeof name, "%d.%s", channel, kind);
    FILE* file = fopen(name, mode);
    if (!file) perror(name), exit(2);
    return file;
}

template <typename Item> static Item* load(int channel, const char* kind, long* count) {
    FILE* file = open_file(channel, kind, "rb");
    fseek(file, 0, SEEK_END);
    const long room = ftell(file) / sizeof(Item);
    Item* items = (Item*)malloc((room + 1) * sizeof(Item));
    rewind(file);
    *count = fread(items, sizeof(Item), room, file);
    fclose(file);
    return items;
}

static long next_number() {
    long number;
    if (fscanf(job, "%ld", &number) != 1) fputs("error: job.txt ends early\n", stderr), exit(2);
    return number;
}

struct Word {
    char text[64] = {};
    Word() { fscanf(job, "%63s", text); }
};

// Verilator stores a port's bits from the lowest up, so on a little-endian host a row copies straight in.
struct Pin {
    Byte* place;
    int bytes;
    Byte top_mask;

    static Pin of(const char* prefix, const char* signal, int needed_bits = 0) {
        char name[160];
        snprintf(name, sizeof name, "%s%s%s", prefix, *prefix ? "_" : "", signal);
        int bits;
        Byte* place = (Byte*)find_pin(name, &bits);
        if (!place) printf("refused the top module has no port %s\n", name), exit(0);
        if (needed_bits && bits != needed_bits)
            printf("refused %s has %d bits, and the design needs %d\n", name, bits, needed_bits), exit(0);
        return {place, (bits + 7) / 8, Byte(0xFF >> (-bits & 7))};
    }
    void set(const void* from) const { memcpy(place, from, bytes), place[bytes - 1] &= top_mask; }
    void set_word(uint64_t word) const { set(&word); }
    uint32_t word() const {
        uint32_t value = 0;
        return memcpy(&value, place, bytes < 4 ? bytes : 4), value;
    }
    void invert() const {
        for (int n = 0; n < bytes; n++) place[n] ^= n + 1 < bytes ? 0xFF : top_mask;
    }
};

struct Channel;
static Channel* channels[MOST_CHANNELS];

struct Channel {
    Word prefix;
    long least = next_number(), most = next_number(), count = 0, stalled = 0;
    FILE *beats, *clocks;

    Channel(int number) : beats(open_file(number, "beats", "wb")), clocks(open_file(number, "clocks", "wb")) {}
    Byte& bit(const char* signal) { return *Pin::of(prefix.text, signal, 1).place; }
    virtual void restart() = 0;
    virtual void drive(bool willing) = 0;
    virtual bool moved() = 0;
};

struct Gates {
    struct Wait { int64_t beat, channel, count; };
    long size, passed = 0;
    const Wait* waits;

    Gates(int number) : waits(load<Wait>(number, "waits", &size)) {}
    bool is_open(long beat) {
        for (; passed < size && waits[passed].beat <= beat; passed++)
            if (channels[waits[passed].channel]->count < waits[passed].count) return false;
        return true;
    }
};

struct Stream : Channel {
    Byte &valid = bit("tvalid"), &ready = bit("tready");
    Pin pins[MOST_SIGNALS];
    int signals = next_number(), row_bytes = 0;

    Stream(int number) : Channel(number) {
        for (int n = 0; n < signals; n++) {
            const Word signal;
            pins[n] = Pin::of(prefix.text, signal.text, next_number());
            row_bytes += pins[n].bytes;
        }
    }
};

// Keeps a beat on offer until it is taken, and shows inverted data while it offers nothing.
struct Source : Stream {
    long size, shown;
    const Byte* rows;
    Gates gates;
    bool offering;

    Source(int number) : Stream(number), rows(load<Byte>(number, "rows", &size)), gates(number) { size /= row_bytes; }
    void restart() override { gates.passed = valid = offering = 0, shown = -1; }
    void drive(bool willing) override {
        offering = offering || (willing && count < size && gates.is_open(count));
        if ((valid == offering && shown == count) || !size) return;
        valid = offering, shown = count;
        const Byte* row = rows + count % size * row_bytes;
        for (int n = 0; n < signals; row += pins[n++].bytes)
            if (pins[n].set(row), !offering) pins[n].invert();
    }
    bool moved() override {
        const bool taken = offering && ready;
        offering &= !taken, stalled += offering;
        return taken;
    }
};

// Takes an output's beats, and holds it to AXI's rule that a stalled beat stays.
struct Sink : Stream {
    Byte *beat = (Byte*)malloc(row_bytes), *waiting = (Byte*)malloc(row_bytes);
    bool is_waiting;

    using Stream::Stream;
    void restart() override { ready = is_waiting = 0; }
    void drive(bool willing) override { ready = willing; }
    bool moved() override {
        Byte* to = beat;
        for (int n = 0; valid && n < signals; to += pins[n++].bytes) memcpy(to, pins[n].place, pins[n].bytes);
        if (is_waiting && (!valid || memcmp(beat, waiting, row_bytes)))
            snprintf(fault, sizeof fault, "%s changed while it was stalled", prefix.text);
        is_waiting = valid && !ready;
        if (is_waiting) memcpy(waiting, beat, row_bytes);
        return valid && ready && !*fault && fwrite(beat, row_bytes, 1, beats);
    }
};

// Makes one AXI4-Lite access at a time. Some writes' data comes after their address.
struct Master : Channel {
    struct Access { uint32_t action, address, word, strobes; };
    Pin pin(const char* signal) { return Pin::of(prefix.text, signal); }
    Byte &awvalid = bit("awvalid"), &wvalid = bit("wvalid"), &arvalid = bit("arvalid");
    Byte &awready = bit("awready"), &wready = bit("wready"), &arready = bit("arready");
    Byte &bvalid = bit("bvalid"), &bready = bit("bready"), &rvalid = bit("rvalid"), &rready = bit("rready");
    const Pin awaddr = pin("awaddr"), wdata = pin("wdata"), wstrb = pin("wstrb"), bresp = pin("bresp");
    const Pin araddr = pin("araddr"), rdata = pin("rdata"), rresp = pin("rresp");
    long size;
    const Access* accesses;
    Gates gates;
    bool busy, owes_aw, owes_w, owes_ar;

    Master(int number) : Channel(number), accesses(load<Access>(number, "rows", &size)), gates(number) {}
    void restart() override { gates.passed = awvalid = wvalid = arvalid = bready = rready = busy = 0; }
    void drive(bool willing) override {
        if (!busy) {
            if (!(willing && count < size && gates.is_open(count))) return;
            const Access& access = accesses[count];
            owes_aw = owes_w = access.action == WRITE, owes_ar = !owes_w, busy = true;
            (owes_w ? awaddr : araddr).set_word(access.address);
            // A read must not find its answer on the bus.
            wdata.set_word(owes_w ? access.word : ~access.word), wstrb.set_word(access.strobes);
            willing = count % 3 > 0;
        }
        awvalid = owes_aw, wvalid = owes_w && (willing || wvalid), arvalid = owes_ar, bready = rready = willing;
    }
    bool moved() override {
        if (!busy) return false;
        const Access& access = accesses[count];
        const bool writes = access.action == WRITE;
        if (!(writes ? bvalid && bready : rvalid && rready)) {
            owes_aw &= !(awvalid && awready), owes_w &= !(wvalid && wready), owes_ar &= !(arvalid && arready);
            return false;
        }
        if (owes_aw || owes_w || owes_ar) return !strcpy(fault, "s_axi answered an access that it had not taken");
        const int64_t answer[] = {(writes ? bresp : rresp).word(), writes ? 0 : rdata.word()};
        busy = false;
        return (access.action != POLL || answer[1] & access.word) && fwrite(answer, sizeof answer, 1, beats);
    }
};

int drive() {
    job = open_file(-1, "job.txt", "r");
    const long timeout = next_number(), quiet = next_number(), count = next_number();
    for (int n = 0; n < count; n++) {
        const Word kind;
        if (!strcmp(kind.text, "source")) channels[n] = new Source(n);
        else if (!strcmp(kind.text, "sink")) channels[n] = new Sink(n);
        else channels[n] = new Master(n);
        channels[n]->restart();
    }
    long pattern_clocks;
    const uint16_t *pattern = load<uint16_t>(-1, "willing", &pattern_clocks), everyone = (1 << count) - 1;
    Byte &clk = *Pin::of("", "clk", 1).place, &rst = *Pin::of("", "rst", 1).place;
    auto set_clock = [&](int level) { clk = level, evaluate(); };

    for (long clocks = 0; clocks >= 0 && !*fault;) {
        // Neighbours that share the reset still drive their pins at its edge.
        rst = 1, set_clock(0), set_clock(1), rst = 0;
        for (int n = 0; n < count; n++) channels[n]->count = channels[n]->stalled = 0, channels[n]->restart();
        clocks = next_number();  // The last run has -1.
        long idle = 0, were_willing = 0;
        bool done = false;
        for (int64_t clock = 0; clock != clocks && !*fault && !(done && idle > quiet); clock++) {
            const int willing = done ? everyone : pattern[clock % pattern_clocks];
            for (int n = 0; n < count; n++) channels[n]->drive(willing >> n & 1);
            set_clock(0);
            bool moved = false;
            done = true, were_willing |= willing;
            for (int n = 0; n < count; n++) {
                Channel& channel = *channels[n];
                if (channel.moved()) moved = true, channel.count++, fwrite(&clock, sizeof clock, 1, channel.clocks);
                if (channel.count > channel.most) strcpy(fault, "the core gives more beats than it was sent");
                done &= channel.count >= channel.least;
            }
            if (moved) idle = 0;
            else if (were_willing == everyone) idle++, were_willing = 0;
            if (idle >= timeout) strcpy(fault, "the core hangs");
            set_clock(1);
        }
        printf("run %ld", channels[0]->stalled);
        for (int n = 0; n < count; n++) printf(" %ld", channels[n]->count);
        printf(" %s\n", fault);
    }
    for (int n = 0; n < count; n++)
        if (ferror(channels[n]->beats) || fclose(channels[n]->beats) || fclose(channels[n]->clocks))
            return perror("error: the results cannot be written"), 2;
    return 0;
}
