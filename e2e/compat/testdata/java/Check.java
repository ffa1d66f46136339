import java.time.Duration;
import java.util.*;
import java.util.concurrent.Callable;
import java.util.function.Function;
import java.util.stream.IntStream;

/** Assertions, and what builds their operands. */
final class Check {
    /** Bounds every wait. It only passes when a scenario is about to fail. */
    static final Duration PATIENCE = Duration.ofSeconds(90);

    interface Action {
        void run() throws Exception;
    }

    static void equal(String what, Object got, Object want) {
        if (!Objects.equals(got, want)) throw new AssertionError(String.format("%s: got %.1500s, want %.1500s", what, got, want));
    }

    static void that(String what, boolean holds) {
        if (!holds) throw new AssertionError("not so: " + what);
    }

    /** Requires the action to throw this kind, perhaps wrapped. */
    static <T extends Throwable> T fails(Class<T> kind, Action action) {
        try {
            action.run();
        } catch (Exception e) {
            for (Throwable cause = e; cause != null; cause = cause.getCause()) {
                if (kind.isInstance(cause)) return kind.cast(cause);
            }
            throw new AssertionError("want " + kind.getSimpleName(), e);
        }
        throw new AssertionError("succeeds, want " + kind.getSimpleName());
    }

    /** Waits until the value is the wanted one. */
    static void becomes(String what, Callable<Object> value, Object want) throws Exception {
        long deadline = System.nanoTime() + PATIENCE.toNanos();
        Object got;
        while (!Objects.equals(got = value.call(), want) && System.nanoTime() < deadline) Thread.sleep(50);
        equal(what, got, want);
    }

    static <T, R> List<R> each(Collection<T> all, Function<T, R> part) {
        return all.stream().map(part).toList();
    }

    static <T, R extends Comparable<R>> List<R> sorted(Collection<T> all, Function<T, R> part) {
        return all.stream().map(part).sorted().toList();
    }

    /** The numbers of a half-open range, as text. */
    static List<String> numbers(int from, int to) {
        return IntStream.range(from, to).mapToObj(Integer::toString).toList();
    }
}
