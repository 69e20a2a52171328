// The radio core behind a source like openofdm's: a strobe for each sample, I above Q, and no back-pressure.
// The widths are those of the preset wifi-radio; rx.md has them.
`timescale 1ns / 1ps
module strobed_receiver (
    input clk,
    input rst,

    input [31:0] sample_in,
    input sample_in_strobe,
    input frame_start,  // From the synchroniser, with the strobe of a frame's first sample.

    // The controller's descriptors and registers.
    input [127:0] s_axis_symbol_tdata,
    input s_axis_symbol_tlast, s_axis_symbol_tvalid,
    output s_axis_symbol_tready,
    input [11:0] s_axi_awaddr, s_axi_araddr,
    input [31:0] s_axi_wdata,
    input [3:0] s_axi_wstrb,
    input s_axi_awvalid, s_axi_wvalid, s_axi_bready, s_axi_arvalid, s_axi_rready,
    output s_axi_awready, s_axi_wready, s_axi_bvalid, s_axi_arready, s_axi_rvalid,
    output [1:0] s_axi_bresp, s_axi_rresp,
    output [31:0] s_axi_rdata,

    // To the decoder: a byte for each of a subcarrier's six bits.
    output [47:0] soft_bits,
    output soft_bits_strobe,
    output symbol_end
);
  reg [2:0] frame;
  always @(posedge clk)
    if (rst) frame <= 0;
    else if (sample_in_strobe && frame_start) frame <= frame + 1;

  wire [95:0] result;
  assign soft_bits = result[47:0];

  // Nothing heeds s_axis_tready: samples wait inside the core, and `stalled_samples` counts any that could not.
  rx core (
      .s_axis_tdata({sample_in[15:0], sample_in[31:16]}),
      .s_axis_tuser({frame, frame_start}),
      .s_axis_tvalid(sample_in_strobe),
      .s_axis_tready(),
      .m_axis_tdata(result),
      .m_axis_tuser(),
      .m_axis_tlast(symbol_end),
      .m_axis_tvalid(soft_bits_strobe),
      .m_axis_tready(1'b1),
      .m_axis_status_tdata(),
      .m_axis_status_tuser(),
      .m_axis_status_tvalid(),
      .m_axis_status_tready(1'b1),
      .irq(),
      .*
  );
endmodule
