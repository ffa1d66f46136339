import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;

/** Marks a static method that takes a Scene and throws if the cluster misbehaves. */
@Retention(RetentionPolicy.RUNTIME)
@interface Scenario {
    /** Whether it belongs to the quick part. */
    boolean quick() default false;

    /** Whether it runs under each group protocol. */
    boolean bothProtocols() default false;

    /** Whether it disturbs the whole cluster, and so runs after the others. */
    boolean alone() default false;
}
