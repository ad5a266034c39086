# Runs the Ruby flavour's protocol and conversions. COSMOS's gem is not installed, so these stand in for
# its classes, with the same methods. Standard input has the cases, and standard output the results.
require 'json'

module OpenC3
  class Protocol
    attr_accessor :interface

    def initialize = reset
    def reset; end
    def read_data(data, extra = nil) = [data, extra]
  end

  Packet = Struct.new(:buffer, :stored, :target_name, :packet_name)
  Definition = Struct.new(:target_name, :packet_name, :defined_length, :fixed_size, :short_buffer_allowed) do
    def identify?(data) = data.getbyte(0) == 1
  end

  module System
    def self.telemetry = self

    def self.packets(target)
      { 'POWER' => Definition.new(target, 'POWER', 3, true), 'OTHER' => Definition.new(target, 'OTHER', 1, false) }
    end
  end
end

Interface = Struct.new(:target_names, :written) do
  def write_interface(data) = written << data.unpack1('H*')
end
Items = Struct.new(:values) do
  def read(name, _type, _buffer) = values.fetch(name)
end

given = JSON.parse($stdin.read)
eval(given['protocol'].sub(/^require .*/, ''))
protocol = OpenC3::GsdProtocol.new
protocol.interface = Interface.new(['SAT'], [])
2.times { protocol.read_data(''.b, nil) }
packets = given['packets'].map do |hex|
  packet = protocol.read_packet(OpenC3::Packet.new([hex].pack('H*')))
  [packet.packet_name, packet.stored, packet.buffer.unpack1('H*')]
end
values = given['conversions'].map do |code|
  value, packet, buffer = given['raw'], Items.new(given['items']), nil
  eval(code)
end
puts JSON.generate(written: protocol.interface.written, packets: packets, values: values)
