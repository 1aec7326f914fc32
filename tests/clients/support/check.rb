# Loaded before every Ruby case.

PORT = Integer(ENV.fetch("PORT"))

def same(expected, actual)
  raise "expected #{expected.inspect}, got #{actual.inspect}" unless expected == actual
end
