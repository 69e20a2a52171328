// A wrapper of your own: the generated core, a register on its output, and a count of overflowed symbols.
// The bench needs clk, rst and the three streams. Further outputs are left alone.
`timescale 1ns / 1ps
module my_receiver (
  input             clk,
  input             rst,
  input      [31:0] s_axis_tdata,
  input             s_axis_tlast,
  input             s_axis_tvalid,
  output            s_axis_tready,
  input      [63:0] s_axis_channel_tdata,
  input      [3:0]  s_axis_channel_tuser,
  input             s_axis_channel_tlast,
  input             s_axis_channel_tvalid,
  output            s_axis_channel_tready,
  output reg [31:0] m_axis_tdata,
  output reg [41:0] m_axis_tuser,
  output reg        m_axis_tlast,
  output reg        m_axis_tvalid,
  input             m_axis_tready,
  output reg [15:0] overflows
);
  wire [31:0] data;
  wire [41:0] user;
  wire        last, valid;
  wire        ready = !m_axis_tvalid || m_axis_tready;

  rx_core core (
    .clk(clk),
    .rst(rst),
    .s_axis_tdata(s_axis_tdata),
    .s_axis_tlast(s_axis_tlast),
    .s_axis_tvalid(s_axis_tvalid),
    .s_axis_tready(s_axis_tready),
    .s_axis_channel_tdata(s_axis_channel_tdata),
    .s_axis_channel_tuser(s_axis_channel_tuser),
    .s_axis_channel_tlast(s_axis_channel_tlast),
    .s_axis_channel_tvalid(s_axis_channel_tvalid),
    .s_axis_channel_tready(s_axis_channel_tready),
    .m_axis_tdata(data),
    .m_axis_tuser(user),
    .m_axis_tlast(last),
    .m_axis_tvalid(valid),
    .m_axis_tready(ready)
  );

  always @(posedge clk)
    if (rst) {m_axis_tvalid, m_axis_tlast, m_axis_tuser, m_axis_tdata} <= 0;
    else if (ready) {m_axis_tvalid, m_axis_tlast, m_axis_tuser, m_axis_tdata} <= {valid, last, user, data};

  always @(posedge clk)
    if (rst) overflows <= 0;
    else if (valid && ready && last && user[0]) overflows <= overflows + 1'b1;
endmodule
