# Loaded before every Ruby case.

PORT = Integer(ENV.fetch("PORT"))
URL = ENV.fetch("URL")
PASSWORD = ENV.fetch("PASSWORD")
TLS = !ENV.fetch("TLS").empty?

def same(expected, actual)
  raise "expected #{expected.inspect}, got #{actual.inspect}" unless expected == actual
end
